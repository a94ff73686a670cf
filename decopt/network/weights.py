"""Mixing weights, held as the Laplacian I − W: its small eigenvalues would be lost to rounding in W."""

import numpy as np
from scipy import sparse

from decopt.common.types import Array, Matrix
from decopt.network.graph import Graph


def metropolis(graph: Graph) -> Array:
    """W_ij = 1 / (1 + max(deg i, deg j)), for each edge."""
    return 1.0 / (1.0 + np.max(graph.degrees[graph.edges], axis=1))


def laplacian(graph: Graph, edge_weights: Array) -> Matrix:
    """I − W as CSR with sorted columns and every diagonal entry stored, a zero one too."""
    i, j = graph.edges.T
    own = np.arange(graph.n)
    diagonal = np.bincount(graph.edges.ravel(), np.repeat(edge_weights, 2), graph.n)
    values = np.concatenate([-edge_weights, -edge_weights, diagonal])
    result = sparse.csr_array((values, (np.r_[i, j, own], np.r_[j, i, own])), shape=(graph.n, graph.n))
    result.sort_indices()
    return result
