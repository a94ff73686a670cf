"""The graph as decopt holds it: agents 0…n−1 and an array of edges, light enough for millions."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from decopt.common.errors import InputError, note
from decopt.common.types import Array, Indices, Matrix


def _point(place: Any) -> tuple[float, float]:
    try:
        x, y = map(float, place[:2])
    except (TypeError, ValueError, KeyError, OverflowError):
        return math.nan, math.nan
    return (x, y) if math.isfinite(x + y) else (math.nan, math.nan)


@dataclass(frozen=True, eq=False)
class Graph:
    """A simple undirected graph. `edges` has one sorted row (i, j), i < j, for each edge."""

    n: int
    edges: Indices
    names: list[str] | None = None
    #: A row (x, y) for each node, NaN where it has none.
    coordinates: Array | None = None

    @staticmethod
    def from_pairs(n: int, pairs: Any) -> "Graph":
        """From pairs in any order and direction; loops and repeats are dropped."""
        ends = np.asarray(pairs, dtype=np.int64).reshape(-1, 2)
        low, high = ends.min(axis=1), ends.max(axis=1)
        keys = np.unique((low * n + high)[low != high])
        return Graph(n, np.column_stack(np.divmod(keys, n)))

    @staticmethod
    def simplified(names: list[str], pairs: Any, *, directed: bool = False, places: Any = None) -> "Graph":
        """From a graph as a user has it. Each change that makes it simple and undirected is noted."""
        if not names:
            raise InputError("The graph has no nodes. Give it one for each agent.")
        pairs = np.asarray(pairs, dtype=np.int64).reshape(-1, 2)
        edges = Graph.from_pairs(len(names), pairs).edges
        loops = int((pairs[:, 0] == pairs[:, 1]).sum())
        if directed:
            note("The graph is directed; each arc is taken as an undirected edge.")
        if loops:
            note(f"The graph has {loops} self-loop(s); they are dropped.")
        if repeats := len(pairs) - loops - len(edges):
            note(f"The graph has {repeats} parallel or reverse edge(s); they are merged.")
        coordinates = None if places is None else np.array([_point(place) for place in places])
        if coordinates is not None and np.isnan(coordinates).all():
            coordinates = None
        return Graph(len(names), edges, names, coordinates)

    @staticmethod
    def from_networkx(graph: Any) -> "Graph":
        """Agent i is the i-th node. Edge attributes, `weight` among them, are not read."""
        index = {node: i for i, node in enumerate(graph)}
        pairs = [(index[u], index[v]) for u, v in graph.edges()]
        return Graph.simplified([str(node) for node in index], pairs, directed=graph.is_directed())

    def to_networkx(self) -> Any:
        """Nodes are 0…n − 1, or else the names; a name that repeats gets its agent's number."""
        import networkx

        repeats = Counter(self.names or [])
        nodes: list[Any] = [name if repeats[name] == 1 else f"{name} #{i}" for i, name in enumerate(self.names or [])]
        nodes = nodes if len(set(nodes)) == self.n else list(range(self.n))
        graph = networkx.empty_graph(nodes)
        graph.add_edges_from((nodes[i], nodes[j]) for i, j in self.edges.tolist())
        for node, place in zip(nodes, [] if self.coordinates is None else self.coordinates.tolist(), strict=False):
            if not math.isnan(place[0]):
                graph.nodes[node]["pos"] = tuple(place)
        return graph

    def largest_component(self) -> "Graph":
        kept = self.component_of == np.argmax(np.bincount(self.component_of))
        if kept.all():
            return self
        note(f"Keeping the largest component: {kept.sum()} of the {self.n} nodes.")
        names = self.names and [name for name, keep in zip(self.names, kept, strict=True) if keep]
        edges = (np.cumsum(kept) - 1)[self.edges[kept[self.edges[:, 0]]]]
        return Graph(int(kept.sum()), edges, names, None if self.coordinates is None else self.coordinates[kept])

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

    def require_size(self, agents: int) -> None:
        if self.n != agents:
            raise InputError(
                f"The graph has {self.n} nodes, but there are {agents} agents. Each node is one agent: "
                "make the two numbers equal."
            )

    def require_connected(self) -> None:
        sizes = self.component_sizes
        if len(sizes) > 1:
            listed = ", ".join(map(str, sizes[:8])) + (", …" if len(sizes) > 8 else "")
            raise InputError(
                f"The graph is disconnected: its {self.n} nodes form {len(sizes)} components (of sizes "
                f"{listed}), and agents in different components can never agree. "
                "Add edges between them, or keep one with --largest-component."
            )
