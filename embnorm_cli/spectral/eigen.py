"""The leading eigenvectors of a random walk.

The solver is Chebyshev-filtered subspace iteration (Zhou, Saad, Tiago and
Chelikowsky, 2006). Lanczos (`eigsh`) can skip copies of a nearly repeated
eigenvalue and still report success, and here every outlier adds such a copy.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from embnorm_cli.errors import ConvergenceError, spelled
from embnorm_cli.support.arrays import Floats
from embnorm_cli.support.machine import Mapper, workers

MAX_PRODUCTS = 6000
_DENSE_UP_TO = 400
_BAND, _COMPILED_ABOVE = 8192, 50_000
# The logarithm of how much one round of the filter amplifies the leading vectors. With much
# more, rounding would wipe out the vectors near the cut.
_GAIN = 7.5
# Products are fastest on a whole number of the processor's vectors.
_LANES = 8
# If the iteration does not converge, a graph of up to so many points is solved densely.
_DENSE_RESCUE_UP_TO = 5000


class Spectrum(NamedTuple):
    """Eigenpairs of D^-1/2 W D^-1/2, without those of eigenvalue 1, which are known.

    pieces : (n, c) sparse; one unit eigenvector of eigenvalue 1 for each connected piece.
    values : the next eigenvalues, descending.
    vectors : (n, len(values)), orthonormal.
    """

    pieces: sparse.csr_array
    values: Floats
    vectors: Floats


def leading_spectrum(
    affinity: sparse.csr_array, count: int, *, tolerance: float, seed: int = 0, threads: int = 1
) -> Spectrum:
    """Find at least the `count` leading eigenpairs, or all if there are fewer.

    `tolerance` bounds each residual, as a share of the width of the part of the
    spectrum that is searched. Every degree must be positive.
    """
    degree = affinity.sum(axis=1)
    n = len(degree)
    n_pieces, piece = connected_components(affinity, connection="strong")
    share = degree / np.bincount(piece, degree)[piece]
    pieces = sparse.csr_array((np.sqrt(share), piece, np.arange(n + 1)), shape=(n, n_pieces))
    wanted = min(count, n) - n_pieces
    if wanted <= 0:
        return Spectrum(pieces, np.empty(0), np.empty((n, 0)))

    scale = degree**-0.5
    weights = np.repeat(scale, np.diff(affinity.indptr))
    weights *= affinity.data
    weights *= scale[affinity.indices]
    walk = _with_data(affinity, weights)
    # Spare vectors widen the gap that decides the rate of convergence.
    spare = max(10, wanted // 4)
    width = _LANES * math.ceil((wanted + spare) / _LANES)
    # A tight tolerance takes hundreds of products, which on a full graph cost more than `eigh`.
    full = tolerance < 1e-4 and 300 * walk.nnz * width > n**3
    if n > max(_DENSE_UP_TO, 4 * width + n_pieces) and not full:
        try:
            with workers(threads) as each:
                return _iterate(walk, pieces, wanted, width, tolerance, seed, each)
        except ConvergenceError:
            if n > _DENSE_RESCUE_UP_TO:
                raise
    # Moving the known eigenvalues from 1 to -2 puts them below all others.
    values, vectors = np.linalg.eigh((walk - 3 * (pieces @ pieces.T)).toarray())
    return Spectrum(pieces, values[n_pieces:][::-1], vectors[:, n_pieces:][:, ::-1])


def _iterate(
    walk: sparse.csr_array,
    pieces: sparse.csr_array,
    wanted: int,
    width: int,
    tolerance: float,
    seed: int,
    each: Mapper,
) -> Spectrum:
    dtype: type[np.floating[Any]] = np.float32 if tolerance >= 1e-4 else np.float64
    walk, known = _with_data(walk, walk.data.astype(dtype)), pieces.astype(dtype)
    strips = [slice(top, top + _BAND) for top in range(0, walk.shape[0], _BAND)]
    bands = [(rows, walk[rows] if strips[1:] else walk) for rows in strips]
    floor = max(tolerance / 100, 30 * float(np.finfo(dtype).eps))
    rng = np.random.default_rng(seed)
    block = (rng.random((walk.shape[0], width), np.float32) - 0.5).astype(dtype, copy=False)
    low, cut = _spectrum_guess(walk, rng.standard_normal(len(block)).astype(dtype), width)
    done = products = 0
    while products < MAX_PRODUCTS:
        # The filter lifts eigenvalue 1 by e^_GAIN over the cut.
        gain_per_degree = np.arccosh(1 + 2 * (1 - cut) / (cut - low))
        degree = int(np.clip(np.ceil(_GAIN / gain_per_degree), 2, 300))
        _filter(walk, block[:, done:], (low, cut), degree, each)
        block -= known @ (known.T @ block)
        if done:
            block[:, done:] -= block[:, :done] @ (block[:, :done].T @ block[:, done:])
        values, residuals = _rayleigh_ritz(bands, block, each)
        products += degree
        excess = residuals[:wanted] / (tolerance * (1 - values[-1]) + floor)
        if excess.max() <= 1:
            return Spectrum(pieces, values[:wanted], block[:, :wanted])
        # Leading vectors that are well within the tolerance need no more filtering.
        done = int(np.argmax(excess > 0.3)) // _LANES * _LANES
        # A value at the bottom of the spectrum shows that the guess of `low` was too high.
        low = low if values[-1] > low / 2 else -1
        # Stay below the last wanted value even when the block ends inside a tie.
        last = values[wanted - 1]
        below = min(values[-1], last - 0.05 * (1 - last) - floor)
        # After one round, the values still lie far below the guess.
        cut = float(max(below, low + 0.1, cut if products == degree else -1))
    raise ConvergenceError(
        "the eigenvectors did not converge, so there is no result",
        f"Raise {spelled('--k')} to link the graph more tightly, or change {spelled('--I')}.",
        option="--k",
    )


def _spectrum_guess(walk: sparse.csr_array, start: Floats, width: int) -> tuple[float, float]:
    """A bound below all eigenvalues, and a value with more than `width` of them above it.

    Both come from a few Lanczos steps, whose Ritz values and weights sketch the spectrum.
    """
    before, current = 0 * start, start / np.linalg.norm(start)
    diagonal: list[float] = []
    beside = [0.0]
    while len(diagonal) < 24 and (not diagonal or beside[-1] > 1e-4):
        following = walk @ current - beside[-1] * before
        diagonal.append(float(following @ current))
        following -= diagonal[-1] * current
        beside.append(float(np.linalg.norm(following)))
        before, current = current, following / max(beside[-1], 1e-30)
    values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
    low = float(np.clip(values[0] - 0.05, -1, -0.05))
    above = len(start) * np.cumsum(np.square(vectors[0, ::-1]))
    cut = values[::-1][min(int(np.searchsorted(above, 2 * width)), len(values) - 1)]
    return low, float(np.clip(cut, low + 0.1, 0.95))


def _filter(
    walk: sparse.csr_array, block: Floats, damped: tuple[float, float], degree: int, each: Mapper
) -> None:
    """Apply, in place, the Chebyshev polynomial that is within ±1 on `damped` and grows above."""
    low, cut = damped
    scaled = _with_data(walk, walk.data * (4 / (cut - low)))
    shift = block.dtype.type(2 * (cut + low) / (cut - low))
    # So many columns are filtered together. Those of a large block are shared among threads.
    width = block.shape[1] if len(block) <= _BAND else 32

    def apply(left: int) -> None:
        before = np.array(block[:, left : left + width], order="C")
        current = np.zeros_like(before)
        _step(scaled, shift, before, current)
        current /= 2
        for _ in range(degree - 1):
            _step(scaled, shift, current, before)
            before, current = current, before
        block[:, left : left + width] = current

    list(each(apply, range(0, block.shape[1], width)))


def _step(matrix: sparse.csr_array, shift: Any, current: Floats, before: Floats) -> None:
    """before = (matrix − shift) @ current − before."""
    if len(current) > _COMPILED_ABOVE:
        from embnorm_cli.spectral.compiled import WIDTH, step

        if current.shape[1] == WIDTH:
            step(matrix.indptr, matrix.indices, matrix.data, shift, current, before)
            return
    before += shift * current
    np.subtract(matrix @ current, before, out=before)


def _rayleigh_ritz(
    bands: list[tuple[slice, sparse.csr_array]], block: Floats, each: Mapper
) -> tuple[Floats, Floats]:
    """Turn `block` into the best eigenvectors in its span; return their values and residuals."""
    strips = [rows for rows, _ in bands]
    image = np.empty_like(block)

    def overlap(rows: slice) -> Floats:
        precise = block[rows].astype(np.float64, copy=False)
        return precise.T @ precise

    lengths, axes = np.linalg.eigh(sum(each(overlap, strips)))
    axes /= np.sqrt(np.maximum(lengths, 1e-15 * lengths[-1]))

    def orthonormalise(rows: slice) -> None:
        block[rows] = block[rows] @ axes

    def project(band: tuple[slice, sparse.csr_array]) -> Floats:
        rows, walk = band
        image[rows] = walk @ block
        return (block[rows].T @ image[rows]).astype(np.float64)

    list(each(orthonormalise, strips))
    values, rotation = np.linalg.eigh(sum(each(project, bands)))
    values, rotation = values[::-1], np.ascontiguousarray(rotation[:, ::-1], block.dtype)

    def rotate(rows: slice) -> Floats:
        block[rows] = block[rows] @ rotation
        error = image[rows] @ rotation - block[rows] * values.astype(block.dtype)
        return np.asarray(np.einsum("ij,ij->j", error, error))

    return values, np.sqrt(sum(each(rotate, strips)))


def _with_data(matrix: sparse.csr_array, data: Floats) -> sparse.csr_array:
    """The same pattern with other values. Unlike SciPy's arithmetic, it copies no index."""
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
