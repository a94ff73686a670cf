"""The graph as decopt holds it: agents 0…n−1 and an array of edges, light enough for millions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from decopt.common.errors import InputError, note
from decopt.common.types import Indices, Matrix


@dataclass(frozen=True, eq=False)
class Graph:
    """A simple undirected graph. `edges` has one sorted row (i, j), i < j, for each edge."""

    n: int
    edges: Indices
    names: list[str] | None = None

    @staticmethod
    def from_pairs(n: int, pairs: Any, names: list[str] | None = None) -> "Graph":
        """From pairs in any order and direction; loops and repeats are dropped."""
        ends = np.asarray(pairs, dtype=np.int64).reshape(-1, 2)
        low, high = ends.min(axis=1), ends.max(axis=1)
        keys = np.unique((low * n + high)[low != high])
        return Graph(n, np.column_stack(np.divmod(keys, n)), names)

    @staticmethod
    def from_networkx(graph: Any) -> "Graph":
        """Agent i is the i-th node. Edge attributes, `weight` among them, are not read."""
        index = {node: i for i, node in enumerate(graph)}
        if not index:
            raise InputError("The graph has no nodes. Give it one for each agent.")
        pairs = np.array([(index[u], index[v]) for u, v in graph.edges()], dtype=np.int64).reshape(-1, 2)
        simple = Graph.from_pairs(len(index), pairs, [str(node) for node in index])
        loops = int((pairs[:, 0] == pairs[:, 1]).sum())
        repeats = len(pairs) - loops - len(simple.edges)
        if graph.is_directed():
            note("The graph is directed; each arc is taken as an undirected edge.")
        if loops:
            note(f"The graph has {loops} self-loop(s); they are dropped.")
        if repeats:
            note(f"The graph has {repeats} parallel or reverse edge(s); they are merged.")
        return simple

    def symmetric(self, values: Any) -> Matrix:
        """The n × n matrix with `values` at both ends of each edge."""
        i, j = self.edges.T
        return sparse.csr_array((np.r_[values, values], (np.r_[i, j], np.r_[j, i])), shape=(self.n, self.n))

    @cached_property
    def adjacency(self) -> Matrix:
        return self.symmetric(np.ones(len(self.edges)))

    @cached_property
    def degrees(self) -> Indices:
        return np.bincount(self.edges.ravel(), minlength=self.n)

    @cached_property
    def component_of(self) -> Indices:
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.adjacency, directed=False)[1]

    @property
    def component_sizes(self) -> list[int]:
        return sorted(np.bincount(self.component_of).tolist(), reverse=True)

    def require_connected(self) -> None:
        sizes = self.component_sizes
        if len(sizes) > 1:
            listed = ", ".join(map(str, sizes[:8])) + (", …" if len(sizes) > 8 else "")
            raise InputError(
                f"The graph is disconnected: its {self.n} nodes form {len(sizes)} components (of sizes "
                f"{listed}), and agents in different components can never agree. "
                "Add edges between them, or keep one component."
            )
