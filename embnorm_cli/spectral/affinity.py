"""Neighbours to a symmetric affinity matrix W.

A node stands for `counts[i]` equal points, and W[i, j] is the sum of the
weights between all points of i and all points of j. The walk on these nodes has
the same leading eigenvectors as the walk on the points, and no tie between
twins is broken by their order.
"""

import numpy as np
from scipy import sparse

from embnorm_cli.spectral.graph import Graph
from embnorm_cli.spectral.neighbors import Neighbors
from embnorm_cli.support.arrays import Floats, Integers


def affinity_matrix(found: Neighbors, counts: Integers, graph: Graph) -> sparse.csr_array:
    """Link each point to its `graph.k` nearest, itself included, and return (W + W') / 2."""
    index, squared = found
    n, width = index.shape
    available = counts.astype(np.int32)[index]
    reached = np.cumsum(available, axis=1, dtype=np.int32)
    # Twins fill the k places like any other points; the last node may fit only in part.
    links = np.clip(graph.k - (reached - available), 0, available)

    def squared_distance_to(rank: int) -> Floats:
        column = np.minimum((reached < rank).sum(axis=1), width - 1)
        return np.asarray(squared[np.arange(n), column], dtype=np.float64)

    if graph.self_tune is None:
        # (1 + dist² / (6 σ²))⁻³ with one σ for all, so that a far point stays weakly linked.
        reach = squared_distance_to(min(graph.k, int(counts.sum())) // 2)
        apart = reach[reach > 1e-6]
        # The points are whitened. Where they repeat exactly, the floor stands in for noise.
        variance = max(float(np.median(apart)) / 4 if apart.size else 0.0, 0.5)
        kernel = (1 + squared / (6 * variance)) ** -3
    else:
        # exp(-dist² / (2 σi σj)): the paper's kernel.
        # A point with k_ST twins has σ = 0. The floor leaves it linked to its twins alone.
        floor = 1e-7 * float(np.sqrt(squared.max())) or 1.0
        sigma = np.maximum(np.sqrt(squared_distance_to(graph.self_tune)), floor)
        kernel = np.exp(-squared / (2 * sigma[:, None] * sigma[index]))
    weights = kernel * links
    weights[:, 0] = links[:, 0] - 1 + graph.loop
    weights *= counts[:, None] / 2
    # Weights this small join nothing, and as denormal numbers they slow every product.
    weights[weights < 1e-20] = 0
    starts = np.arange(n + 1, dtype=np.int32 if index.size < 2**30 else int) * width
    directed = sparse.csr_array((weights.ravel(), index.ravel(), starts), shape=(n, n))
    return sparse.csr_array(directed + directed.T)


def merge_twins(points: Floats) -> tuple[Floats, Integers, Integers]:
    """Return the distinct rows, how often each occurs, and each input row's index among them.

    The distinct rows keep their order, which keeps neighbours close in memory.
    """
    # Adding zero turns -0.0 into 0.0, so that equal rows have equal bytes.
    rows = np.ascontiguousarray(points + points.dtype.type(0))
    keys = rows.view(np.dtype((np.void, rows.strides[0]))).ravel()
    _, first, group, counts = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    order = np.argsort(first)
    return rows[first[order]], counts[order], np.argsort(order)[group]
