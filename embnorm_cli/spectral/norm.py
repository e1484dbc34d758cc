"""The spectral embedding norm, S(x) = sum of psi_k(x)² over k in I (arXiv 1810.10695)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from embnorm_cli.arrays import Floats, Integers
from embnorm_cli.presets import Graph
from embnorm_cli.spectral.affinity import affinity_matrix
from embnorm_cli.spectral.eigen import Spectrum, leading_spectrum
from embnorm_cli.spectral.neighbors import choose_search, nearest
from embnorm_cli.spectral.twins import merge_twins

_TIE = 1e-9


@dataclass(frozen=True)
class Embedding:
    """A solved graph, from which S follows for any I that it was solved for.

    degree, counts : each node's degree, and how many equal points it stands for.
    node : the node of each point.
    search : the neighbour search that built the graph, if any did.
    """

    spectrum: Spectrum
    degree: Floats
    counts: Integers
    node: Integers
    search: str | None = None

    def norm(self, indices: range) -> Floats:
        """S at every point, summed over the eigenvectors `indices`."""
        pieces, values, vectors = self.spectrum
        n_pieces, n_nodes = pieces.shape[1], len(self.degree)
        weights = _selection(np.r_[np.ones(n_pieces), values], indices)
        mass = pieces.power(2) @ weights[:n_pieces]
        used = np.flatnonzero(weights[n_pieces:])
        mass += np.square(vectors[:, used]) @ weights[n_pieces:][used]
        # Beyond the nodes' eigenvectors come those that only tell twins apart, all tied.
        beyond = indices.stop - max(indices.start, n_nodes)
        if beyond > 0:
            mass += (self.counts - 1) * beyond / (len(self.node) - n_nodes)
        scores: Floats = (mass / self.degree)[self.node]
        return scores


def embed_points(
    points: Floats, graph: Graph, *, count: int, search: str = "auto", seed: int = 0
) -> Embedding:
    """Build the neighbour graph of `points` (n, d) and solve for `count` eigenvectors."""
    nodes, counts, node = merge_twins(points)
    search = choose_search(len(nodes), search)
    found = nearest(nodes, min(graph.k, len(nodes)), search=search, seed=seed)
    affinity = affinity_matrix(found, counts, graph)
    spectrum = leading_spectrum(affinity, count, tolerance=graph.tolerance, seed=seed)
    return Embedding(spectrum, affinity.sum(axis=1), counts, node, search)


def embed_affinity(
    affinity: sparse.csr_array, *, count: int, tolerance: float, seed: int = 0
) -> Embedding:
    """Solve a ready graph: symmetric, non-negative, with no empty row."""
    n = affinity.shape[0]
    spectrum = leading_spectrum(affinity, count, tolerance=tolerance, seed=seed)
    return Embedding(spectrum, affinity.sum(axis=1), np.ones(n, int), np.arange(n))


def _selection(values: Floats, indices: range) -> Floats:
    """1 for each eigenvalue in `indices`, else 0, then averaged over equal eigenvalues.

    Where I cuts through a tie, S would depend on an arbitrary choice of basis.
    The average is the mean over all such choices.
    """
    chosen = np.zeros(len(values))
    chosen[indices.start : indices.stop] = 1
    tie = np.r_[0, np.cumsum(-np.diff(values) > _TIE)]
    shared: Floats = (np.bincount(tie, chosen) / np.bincount(tie))[tie]
    return shared
