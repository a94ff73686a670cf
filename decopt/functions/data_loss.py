"""f_i(x) = weight · Σ_{rows j of i} loss(a_jᵀx, b_j) + ½ Σ_c ridge_c x_c², for a block of agents."""

import numpy as np

from decopt.common.types import Array, Indices, Matrix
from decopt.functions.losses import SmoothLoss, Squared
from decopt.functions.parts import SmoothPart
from decopt.functions.rows import DenseRows, Layout, Rows, SparseRows


class Ridge(SmoothPart):
    """½ Σ_c ridge_c x_c², the same for each agent."""

    def __init__(self, ridge: Array, agents: int) -> None:
        self.count = agents
        self.L, self.mu = np.full(agents, ridge.max()), np.full(agents, ridge.min())
        self._ridge = ridge
        # NumPy multiplies by a number faster than by a row.
        self._factor = ridge if np.ptp(ridge) else float(ridge[0])

    def values(self, x: Array) -> Array:
        return (x * x) @ self._ridge / 2

    def totals(self, points: Array) -> Array:
        return self.count * self.values(points)

    def grad(self, x: Array) -> Array:
        return x * self._factor


class DataLoss(SmoothPart):
    def __init__(self, rows: Rows, targets: Array, loss: SmoothLoss, weight: float, ridge: Array) -> None:
        self.count = rows.agents
        self._rows, self._loss, self._ridge = rows, loss, Ridge(ridge, rows.agents)
        self._targets = rows.in_slots(targets)
        self._weights = rows.in_slots(np.full(len(targets), weight))
        flattest, steepest = loss.curvature
        least, greatest = rows.gram_ranges(lower=flattest > 0)
        self.L = weight * steepest * greatest + self._ridge.L
        self.mu = weight * flattest * least + self._ridge.mu

    def values(self, x: Array) -> Array:
        losses = self._loss.value(self._rows.forward(x), self._targets)
        return self._rows.sum_by_agent(losses * self._weights) + self._ridge.values(x)

    def totals(self, points: Array) -> Array:
        result = self._ridge.totals(points)
        for part, z in self._rows.at(points):
            result += self._weights[part] @ self._loss.value(z, self._targets[part, None])
        return result

    def grad(self, x: Array) -> Array:
        rows = self._rows
        result = self._ridge.grad(x)
        result -= rows.adjoint(self._loss.descent(rows.forward(x), self._targets, self._weights))
        return result


class GramLoss(DataLoss):
    """Least squares with more rows than features, whose gradient H_i x − c_i is one small product."""

    def __init__(self, rows: DenseRows, targets: Array, weight: float, ridge: Array) -> None:
        super().__init__(rows, targets, Squared(), weight, ridge)
        self._hessians = weight * (rows.blocks.swapaxes(1, 2) @ rows.blocks) + np.diag(ridge)
        self._offsets = weight * rows.adjoint(self._targets)

    def grad(self, x: Array) -> Array:
        result = np.matmul(self._hessians, x[:, :, None])[:, :, 0]
        result -= self._offsets
        return result


def data_loss(
    X: Matrix, y: Array, counts: Indices, layout: Layout, loss: SmoothLoss, weight: float, ridge: Array
) -> DataLoss:
    """The fastest form for these rows, which are ordered by agent, `counts` to each."""
    if not layout.dense:
        return DataLoss(SparseRows(X, counts), y, loss, weight, ridge)
    rows = DenseRows(X, counts, layout.width)
    if isinstance(loss, Squared) and layout.width >= rows.dim:
        return GramLoss(rows, y, weight, ridge)
    return DataLoss(rows, y, loss, weight, ridge)
