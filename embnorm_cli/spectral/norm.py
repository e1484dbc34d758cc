"""The spectral embedding norm, S(x) = sum of psi_k(x)² over k in I (arXiv 1810.10695)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from embnorm_cli.spectral.affinity import affinity_matrix, merge_twins
from embnorm_cli.spectral.eigen import Spectrum, leading_spectrum
from embnorm_cli.spectral.graph import Graph, Weight
from embnorm_cli.spectral.neighbors import EXACT_UP_TO, nearest
from embnorm_cli.support.arrays import Floats, Integers
from embnorm_cli.support.monitor import SILENT, Monitor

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

    def norm(self, indices: range, weight: Weight | None = None, rest: float = 0) -> Floats:
        """S at every point: the sum of f(λ)ψ² over `indices`, plus `rest` times all later ψ²."""
        mass = self._mass(indices, weight)
        if rest:
            # All ψ² together are 1/d, so the later ones need not be computed.
            later = np.maximum(self.counts - self._mass(range(indices.stop), None), 0)
            mass += rest * abs(_weighted(self.eigenvalues[: indices.stop][-1:], weight)) * later
        return np.asarray((mass / self.degree)[self.node])

    @property
    def eigenvalues(self) -> Floats:
        """Descending, from the 1 of each connected piece on."""
        return np.concatenate([np.ones(self.spectrum.pieces.shape[1]), self.spectrum.values])

    def eigenvector(self, index: int) -> Floats:
        """ψ at every point."""
        pieces, _, vectors = self.spectrum
        later = index - pieces.shape[1]
        unit = vectors[:, later] if later >= 0 else pieces[:, [index]].toarray()[:, 0]
        return np.asarray((unit / np.sqrt(self.degree))[self.node])

    def _mass(self, indices: range, weight: Weight | None) -> Floats:
        """degree × S, at every node."""
        pieces, _, vectors = self.spectrum
        n_pieces, n_nodes = pieces.shape[1], len(self.degree)
        weights = _selection(self.eigenvalues, indices) * _weighted(self.eigenvalues, weight)
        mass: Floats = pieces.power(2) @ weights[:n_pieces]
        mass += np.einsum("ij,ij,j->i", vectors, vectors, weights[n_pieces:].astype(vectors.dtype))
        # Beyond the nodes' eigenvectors come those that only tell twins apart, tied at 0.
        beyond = min(indices.stop, len(self.node)) - max(indices.start, n_nodes)
        if beyond > 0:
            share = beyond / (len(self.node) - n_nodes)
            mass += (self.counts - 1) * share * _weighted(np.zeros(1), weight)
        return mass


@dataclass(frozen=True)
class Solver:
    """How many eigenvectors to find, and by what means."""

    count: int
    search: str = "auto"
    seed: int = 0
    threads: int = 1
    monitor: Monitor = SILENT


def embed_points(points: Floats, graph: Graph, solver: Solver) -> Embedding:
    """Build the neighbour graph of `points` (n, d) and solve it."""
    solver.monitor.progress(0, 2)
    nodes, counts, node = merge_twins(points)
    if (search := solver.search) == "auto":
        search = "exact" if len(nodes) <= EXACT_UP_TO else "pynndescent"
    found = nearest(
        nodes, min(graph.k, len(nodes)),
        search=search, seed=solver.seed, threads=solver.threads, monitor=solver.monitor,
    )  # fmt: skip
    affinity = affinity_matrix(found, counts, graph)
    del found
    solver.monitor.progress(1, 2)
    solved = embed_affinity(affinity, graph.tolerance, solver)
    return Embedding(solved.spectrum, solved.degree, counts, node, search)


def embed_affinity(affinity: sparse.csr_array, tolerance: float, solver: Solver) -> Embedding:
    """Solve a ready graph: symmetric, non-negative, with no empty row."""
    n = affinity.shape[0]
    spectrum = leading_spectrum(
        affinity, solver.count, tolerance=tolerance, seed=solver.seed, threads=solver.threads
    )
    return Embedding(spectrum, affinity.sum(axis=1), np.ones(n, int), np.arange(n))


def _weighted(values: Floats, weight: Weight | None) -> Floats:
    """f(λ). A fractional power of a negative λ counts as 0."""
    values = np.clip(values, -1, 1)
    if weight is None:
        return np.ones_like(values)
    if weight.form == "heat":
        return np.asarray(np.exp((values - 1) * weight.value))
    return (values if weight.value.is_integer() else np.maximum(values, 0)) ** weight.value


def _selection(values: Floats, indices: range) -> Floats:
    """1 for each eigenvalue in `indices`, else 0, then averaged over equal eigenvalues.

    Where I cuts through a tie, S would depend on an arbitrary choice of basis.
    The average is the mean over all such choices.
    """
    chosen = np.zeros(len(values))
    chosen[indices.start : indices.stop] = 1
    tie = np.r_[0, np.cumsum(-np.diff(values) > _TIE)]
    return np.asarray((np.bincount(tie, chosen) / np.bincount(tie))[tie])
