"""S for points or for a ready graph."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from embnorm_cli.api.inputs import Indices, public
from embnorm_cli.errors import InputError
from embnorm_cli.options import parse_indices, parse_weight
from embnorm_cli.settings import Settings
from embnorm_cli.spectral.graph import PAPER_GRAPH
from embnorm_cli.spectral.norm import Solver, embed_affinity, embed_points
from embnorm_cli.support.machine import usable_cores

_TOLERANCE = 1e-7


@public
def embedding_norm(
    data: Any,
    *,
    eigenvectors: Indices = 50,
    weight: str | None = None,
    precomputed: bool | None = None,
    k: int | None = None,
    self_tune: int | None = None,
    neighbors: str = "auto",
    seed: int = 0,
) -> NDArray[np.float64]:
    """S(x) = Σ f(λₖ) ψₖ(x)² over k in I, for points or for a ready graph.

    The ψₖ are the eigenvectors of the walk D⁻¹W with ψₖᵀDψₖ = 1, by falling
    eigenvalue λₖ, the constant one included (arXiv 1810.10695).

    Parameters
    ----------
    data : (n, d) points, or an (n, n) affinity matrix W
        Points are linked by the paper's self-tuned kernel.
    eigenvectors
        |I|, or a range of indices.
    weight
        "power:P" for f = λᴾ, "heat:T" for f = exp(−(1−λ)T); None for f = 1.
    precomputed
        Whether `data` is W. By default a sparse matrix is, and so is a dense one that
        is square, symmetric and non-negative. One that could be distances is refused.
    k, self_tune
        The neighbours of a point (64), and which of them sets its bandwidth (32).

    Returns
    -------
    scores : (n,)

    Examples
    --------
    >>> embedding_norm(np.ones((4, 4)), eigenvectors=1).tolist()
    [0.0625, 0.0625, 0.0625, 0.0625]
    """
    Settings(k=k, self_tune=self_tune, neighbors=neighbors, seed=seed)
    indices, form = parse_indices(eigenvectors), None if weight is None else parse_weight(weight)
    matrix = _finite_matrix(data)
    if indices.stop > matrix.shape[0]:
        raise InputError(
            f"{matrix.shape[0]} points are too few for that many eigenvectors", "Ask for fewer."
        )
    solver = Solver(indices.stop, neighbors, seed, usable_cores())
    if precomputed is None:
        precomputed = sparse.issparse(matrix) or _is_affinity(matrix)
        if precomputed and _could_be_distances(matrix):
            raise InputError(
                "this matrix has a zero diagonal, as distances do, so it is not taken for "
                "affinities unasked",
                "Pass precomputed=True if large values mean alike; if they mean far apart, pass "
                "the points, or exp(−(distance/σ)²).",
            )
    if precomputed:
        if k or self_tune or neighbors != "auto":
            raise InputError(
                "k, self_tune and neighbors do not apply to a ready affinity matrix",
                "Leave them out, or pass precomputed=False if the rows are points.",
            )
        embedding = embed_affinity(_affinity(matrix), _TOLERANCE, solver)
        return embedding.norm(indices, form).astype(float)
    graph = replace(PAPER_GRAPH.with_neighbours(k, self_tune), tolerance=_TOLERANCE)
    # The self-tuned kernel ignores scale, and float32 searches best near 1.
    points = matrix.toarray() if sparse.issparse(matrix) else matrix
    points = points / (np.abs(points).max() or 1)
    points -= points.mean(axis=0)
    points /= np.abs(points).max() or 1
    return embed_points(points, graph, solver).norm(indices, form).astype(float)


def _finite_matrix(data: Any) -> Any:
    matrix = sparse.csr_array(data) if sparse.issparse(data) else np.asarray(data)
    has_rows = matrix.ndim == 2 and matrix.shape[0] > 1 and matrix.shape[1] > 0
    if not has_rows or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"data of shape {matrix.shape} and type {matrix.dtype} cannot be used",
            "Give real numbers, one row a point, and at least two rows.",
        )
    matrix = matrix.astype(np.float64)
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        raise InputError("the data hold NaN or infinite values", "Remove those rows.")
    return matrix


def _is_affinity(matrix: Any) -> bool:
    if matrix.shape[0] != matrix.shape[1] or matrix.min() < 0:
        return False
    return bool(abs(matrix - matrix.T).max() <= 1e-6 * matrix.max())


def _could_be_distances(matrix: Any) -> bool:
    """The links of a graph are mostly absent, or all the same."""
    values = matrix.data[matrix.data != 0] if sparse.issparse(matrix) else matrix[matrix != 0]
    if not _is_affinity(matrix) or matrix.diagonal().max(initial=0) > 1e-6 * matrix.max():
        return False
    return bool(2 * len(values) >= matrix.shape[0] * (matrix.shape[0] - 1) and np.ptp(values) > 0)


def _affinity(matrix: Any) -> sparse.csr_array:
    if not _is_affinity(matrix):
        raise InputError(
            "an affinity matrix must be square, symmetric and non-negative",
            "Use (W + W.T) / 2, or pass precomputed=False if the rows are points.",
        )
    affinity = sparse.csr_array((matrix + matrix.T) / 2)
    affinity.eliminate_zeros()
    if (empty := np.flatnonzero(np.diff(affinity.indptr) == 0)).size:
        raise InputError(f"row {empty[0]} of the affinity matrix is all 0", "Give it a self-loop.")
    return affinity
