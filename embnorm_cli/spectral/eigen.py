"""The leading eigenvectors of a random walk.

The solver is Chebyshev-filtered subspace iteration (Zhou, Saad, Tiago and
Chelikowsky, 2006). Lanczos (`eigsh`) can skip copies of a nearly repeated
eigenvalue and still report success, and here every outlier adds such a copy.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from embnorm_cli.arrays import Floats
from embnorm_cli.errors import ConvergenceError
from embnorm_cli.threads import Mapper, workers

MAX_PRODUCTS = 6000
_DENSE_UP_TO = 400
_BAND = 8192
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
    walk = affinity.copy()
    walk.data *= np.repeat(scale, np.diff(walk.indptr)) * scale[walk.indices]
    # Spare vectors widen the gap that decides the rate of convergence.
    width = -(-(wanted + max(10, wanted // 4)) // 8) * 8
    if n > max(_DENSE_UP_TO, 4 * width + n_pieces):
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
    walk, known = walk.astype(dtype), pieces.astype(dtype)
    floor = max(tolerance / 100, 30 * float(np.finfo(dtype).eps))
    block = np.random.default_rng(seed).random((walk.shape[0], width), np.float32) - 0.5
    block = block.astype(dtype, copy=False)
    cut, products = 0.5, 0
    while products < MAX_PRODUCTS:
        # The filter lifts eigenvalue 1 by about e^8 over the cut. Much more, and
        # rounding would wipe out the vectors that lie between the two.
        degree = int(np.clip(8 / np.arccosh((3 - cut) / (1 + cut)), 2, 300))
        block = _filter(walk, block, cut, degree, each)
        block -= known @ (known.T @ block)
        values, block, residuals = _rayleigh_ritz(walk, block, each)
        products += degree
        if residuals[:wanted].max() <= tolerance * (1 - values[-1]) + floor:
            return Spectrum(pieces, values[:wanted], block[:, :wanted])
        # Stay below the last wanted value even when the block ends inside a tie.
        last = values[wanted - 1]
        cut = float(max(min(values[-1], last - 0.05 * (1 - last) - floor), -0.9))
    raise ConvergenceError(
        "the eigenvectors did not converge, so there is no result. "
        "Raise --k to link the graph more tightly, or change --I."
    )


def _filter(walk: sparse.csr_array, block: Floats, cut: float, degree: int, each: Mapper) -> Floats:
    """Apply the Chebyshev polynomial that stays within ±1 on [-1, cut] and grows above it."""
    identity = sparse.eye_array(walk.shape[0], dtype=walk.dtype, format="csr")
    doubled = (walk - identity * ((cut - 1) / 2)) * (4 / (cut + 1))

    def apply(columns: slice) -> None:
        before = np.ascontiguousarray(block[:, columns])
        current = (doubled @ before) / 2
        for _ in range(degree - 1):
            following = doubled @ current
            following -= before
            before, current = current, following
        block[:, columns] = current

    list(each(apply, _panels(block)))
    return block


def _rayleigh_ritz(
    walk: sparse.csr_array, block: Floats, each: Mapper
) -> tuple[Floats, Floats, Floats]:
    """The best eigenpairs within the span of `block`, descending, and their residual norms."""
    bands = [slice(top, top + _BAND) for top in range(0, len(block), _BAND)]
    image = np.empty_like(block)

    def overlap(rows: slice) -> Floats:
        precise = block[rows].astype(np.float64, copy=False)
        return precise.T @ precise

    lengths, axes = np.linalg.eigh(sum(each(overlap, bands)))
    axes /= np.sqrt(np.maximum(lengths, 1e-15 * lengths[-1]))

    def orthonormalise(rows: slice) -> None:
        block[rows] = block[rows] @ axes

    def project(rows: slice) -> Floats:
        image[rows] = (walk[rows] if bands[1:] else walk) @ block
        return (block[rows].T @ image[rows]).astype(np.float64)

    list(each(orthonormalise, bands))
    values, rotation = np.linalg.eigh(sum(each(project, bands)))
    values, rotation = values[::-1], np.ascontiguousarray(rotation[:, ::-1], block.dtype)

    def rotate(rows: slice) -> Floats:
        block[rows] = block[rows] @ rotation
        error = image[rows] @ rotation - block[rows] * values.astype(block.dtype)
        return np.asarray(np.einsum("ij,ij->j", error, error))

    return values, block, np.sqrt(sum(each(rotate, bands)))


def _panels(block: Floats) -> list[slice]:
    """Columns to filter together. A large block in narrow panels stays in the cache."""
    width = block.shape[1] if len(block) <= _BAND else 32
    return [slice(left, left + width) for left in range(0, block.shape[1], width)]
