"""Put points on axes of equal spread, so that a rare direction counts as much as a common one."""

from typing import NamedTuple

import numpy as np

from embnorm_cli.support.arrays import Floats

_COVARIANCE_UP_TO = 1200


def principal_axes(centred: Floats, count: int) -> tuple[Floats, Floats]:
    """The `count` largest variances of `centred` (n, d), falling, and their axes (d, count)."""
    basis = None
    if centred.shape[1] > _COVARIANCE_UP_TO:
        # A few power iterations find the subspace without forming a huge covariance.
        start = np.random.default_rng(0).standard_normal((centred.shape[1], 2 * count))
        basis = start.astype(centred.dtype)
        for _ in range(4):
            basis = np.linalg.qr(centred.T @ (centred @ basis))[0]
        centred = centred @ basis
    variances, axes = np.linalg.eigh((centred.T @ centred).astype(np.float64) / len(centred))
    axes = axes[:, ::-1][:, :count].astype(centred.dtype)
    return np.maximum(variances[::-1][:count], 0), axes if basis is None else basis @ axes


class Whitening(NamedTuple):
    """(points − mean) @ matrix has a variance of about 1 on every axis."""

    mean: Floats
    matrix: Floats

    def apply(self, points: Floats) -> Floats:
        return np.asarray((points - self.mean) @ self.matrix)


def whitening(
    points: Floats, dims: int, floor: float, *, least: float = 0, trims: int = 0
) -> Whitening:
    """Fit the `dims` leading axes of `points` (n, d).

    Each variance is raised by `floor` times the largest, and by `least`, so that noise is
    not blown up. Each trim fits again without the farthest fifth: a large flaw would
    otherwise stretch its own axis, and so hide itself.
    """
    fitted = _fitted(points, dims, floor, least)
    for _ in range(trims):
        white = fitted.apply(points)
        distance = np.einsum("ij,ij->i", white, white)
        near = points[distance <= np.quantile(distance, 0.8)]
        # What remains of a mostly flat image has no spread to whiten by.
        if near.var(axis=0).sum() < 1e-3 * points.var(axis=0).sum():
            break
        fitted = _fitted(near, dims, floor, least)
    return fitted


def _fitted(sample: Floats, dims: int, floor: float, least: float) -> Whitening:
    mean = sample.mean(axis=0, dtype=np.float64).astype(sample.dtype)
    variances, axes = principal_axes(sample - mean, dims)
    # Data are of the order of 1, so the last term only keeps rounding errors small.
    spreads = np.sqrt(variances + floor * variances[0] + least + 1e-11)
    return Whitening(mean, (axes / spreads).astype(sample.dtype))
