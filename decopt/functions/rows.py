"""The matrices A_i of a block of agents, multiplied all at once.

Rows sit in slots, agent after agent. Given a `width`, every agent has that many slots, and the spare
ones hold rows of zeros.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from decopt.common.types import Array, Indices, Matrix
from decopt.functions.norms import DENSE_SIDE, gram_range, squared_norm


class Layout(NamedTuple):
    """How rows are stored. It is chosen from the whole problem, so every rank rounds alike."""

    dense: bool
    #: The greatest number of rows that an agent has.
    width: int

    @staticmethod
    def choose(counts: Indices, dim: int, stored: int) -> "Layout":
        """Dense, unless padding and zeros would be more than half of it."""
        width = max(1, int(counts.max()))
        return Layout(len(counts) * width * dim <= 2 * stored, width)


class Rows(ABC):
    def __init__(self, counts: Indices, dim: int, width: int | None) -> None:
        self.agents, self.dim = len(counts), dim
        slots_each = counts if width is None else np.full(self.agents, width)
        self._starts = np.concatenate([[0], np.cumsum(slots_each)])
        self._owner = np.repeat(np.arange(self.agents), slots_each)
        padding_before = self._starts[:-1] - (np.cumsum(counts) - counts)
        self._slot_of_row = np.arange(counts.sum()) + np.repeat(padding_before, counts)
        self.slots = len(self._owner)

    #: All slots as one matrix of `dim` columns.
    stacked: Matrix

    def in_slots(self, per_row: Array) -> Array:
        result = np.zeros((self.slots, *per_row.shape[1:]))
        result[self._slot_of_row] = per_row
        return result

    def sum_by_agent(self, per_slot: Array) -> Array:
        return np.bincount(self._owner, per_slot, self.agents).astype(np.float64, copy=False)

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """A_i x_i, as one number a slot."""

    @abstractmethod
    def adjoint(self, per_slot: Array) -> Array:
        """A_iᵀ z_i, as one row an agent."""

    def at(self, points: Array) -> Iterator[tuple[slice, Array]]:
        """Each row times each point, a few slots at a time so as to stay within the cache."""
        columns = np.ascontiguousarray(points.T)
        at_once = max(256, 2**16 // len(points))
        for start in range(0, self.slots, at_once):
            part = slice(start, start + at_once)
            yield part, self.stacked[part] @ columns

    def gram_ranges(self, *, lower: bool) -> tuple[Array, Array]:
        """Bounds on the least and the greatest eigenvalue of each A_iᵀA_i; the first is 0 unless `lower`."""
        least, greatest = np.zeros(self.agents), np.zeros(self.agents)
        for agent in range(self.agents):
            block = self.stacked[self._starts[agent] : self._starts[agent + 1]]
            if min(block.shape) > DENSE_SIDE:
                greatest[agent] = squared_norm(block)
            elif block.shape[0]:
                least[agent], greatest[agent] = gram_range(block)
        return least * lower, greatest


class DenseRows(Rows):
    """One three-dimensional array, multiplied by batched BLAS."""

    def __init__(self, matrix: Matrix, counts: Indices, width: int) -> None:
        super().__init__(counts, matrix.shape[1], width)
        self.stacked = self.in_slots(matrix.toarray() if sparse.issparse(matrix) else matrix)
        self.blocks = self.stacked.reshape(self.agents, width, self.dim)

    def forward(self, x: Array) -> Array:
        return np.matmul(self.blocks, x[:, :, None]).ravel()

    def adjoint(self, per_slot: Array) -> Array:
        return np.matmul(per_slot.reshape(self.agents, 1, -1), self.blocks)[:, 0]

    def gram_ranges(self, *, lower: bool) -> tuple[Array, Array]:
        if min(self.blocks.shape[1:]) > DENSE_SIDE:
            return super().gram_ranges(lower=lower)
        least, greatest = gram_range(self.blocks)
        return least * lower, greatest


class SparseRows(Rows):
    """One block-diagonal sparse matrix. It also serves dense data in very uneven shares."""

    def __init__(self, matrix: Matrix, counts: Indices, width: int | None = None) -> None:
        super().__init__(counts, matrix.shape[1], width)
        matrix = sparse.csr_array(matrix)
        lengths = np.zeros(self.slots, dtype=np.int64)
        lengths[self._slot_of_row] = np.diff(matrix.indptr)
        index = np.int32 if max(self.agents * self.dim, matrix.nnz) < 2**31 else np.int64
        indptr = np.concatenate([[0], np.cumsum(lengths)]).astype(index)
        columns = matrix.indices.astype(index, copy=False)
        shifted = columns + np.repeat((self._owner * self.dim).astype(index), lengths)
        self.stacked = sparse.csr_array((matrix.data, columns, indptr), shape=(self.slots, self.dim))
        self._diagonal = sparse.csr_array((matrix.data, shifted, indptr), shape=(self.slots, self.agents * self.dim))
        self._transposed = self._diagonal.T

    def forward(self, x: Array) -> Array:
        return self._diagonal @ x.ravel()

    def adjoint(self, per_slot: Array) -> Array:
        return (self._transposed @ per_slot).reshape(self.agents, self.dim)


def stored(matrix: Matrix) -> int:
    return int(matrix.nnz if sparse.issparse(matrix) else matrix.size)


def scale_rows(matrix: Matrix, factors: Array) -> Matrix:
    if not sparse.issparse(matrix):
        return matrix * factors[:, None]
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
