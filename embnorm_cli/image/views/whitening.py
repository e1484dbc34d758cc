"""Put points on axes of equal spread, so that a rare direction counts as much as a common one.

What runs the length of an image is its structure, not a flaw: a sonar's water column,
the edge of a part, the darker rim of a lens.
"""

from typing import NamedTuple

import numpy as np

from embnorm_cli.support.arrays import Floats, Mask

_COVARIANCE_UP_TO = 1200
_SHORTEST_LINE = 12
# The image's frame is this outer share of its lines. It fades out over as many again.
_FRAME = 0.05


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
    mean = points.mean(axis=0, dtype=np.float64).astype(points.dtype)
    variances, axes = principal_axes(points - mean, dims)
    # Data are of the order of 1, so the last term only keeps rounding errors small.
    spreads = np.sqrt(variances + floor * variances[0] + least + 1e-11)
    fitted = Whitening(mean, (axes / spreads).astype(points.dtype))
    for _ in range(trims):
        white = fitted.apply(points)
        distance = np.einsum("ij,ij->i", white, white)
        near = points[distance <= np.quantile(distance, 0.8)]
        # What remains of a mostly flat image has no spread to whiten by.
        if near.var(axis=0).sum() < 1e-3 * points.var(axis=0).sum():
            break
        fitted = whitening(near, dims, floor, least=least)
    return fitted


def level(points: Floats, valid: Mask, strength: float) -> Floats:
    """Level whitened `points`, which fill the cells `valid` of a grid row by row.

    Each row and column has its median subtracted, and is scaled down if it varies more than
    most. The scaling is full in the image's frame, and by `strength` (0 to 1) inside it. With a
    `strength` of 0, only the frame is changed.
    """
    # Where most points repeat exactly, as in a drawn pattern, levelling would part them.
    if 2 * len(np.unique(points.sum(axis=1))) < len(points):
        return points
    grid = np.full((*valid.shape, points.shape[1]), np.nan, points.dtype)
    grid[valid] = points
    frames = []
    for axis, count in enumerate(valid.shape[::-1]):
        inward = np.minimum(np.arange(count), np.arange(count)[::-1])
        share = np.clip(2 - inward / (_FRAME * count), 0, 1).astype(np.float32)
        frames.append(np.expand_dims(share, (axis, 2)))
    for axis, frame in enumerate(frames):
        grid -= np.nan_to_num(_line_median(grid, valid, axis)) * (1 if strength else frame)
    for axis, frame in enumerate(frames):
        energy = np.einsum("ijk,ijk->ij", grid, grid)[..., None]
        # Only a flat image has an energy far below 1, and that is no measure for its lines.
        usual = max(float(np.median(energy[valid])), 0.1)
        unrest = np.fmax(_line_median(energy, valid, axis) / usual, 1)
        grid /= unrest ** (np.maximum(frame, strength) / 2)
    return np.asarray(grid[valid])


def _line_median(grid: Floats, valid: Mask, axis: int) -> Floats:
    """The median of each line's valid cells. A line too short to tell has NaN."""
    count = valid.sum(axis=axis, keepdims=True)[..., None]
    ordered = np.sort(grid, axis=axis)  # NaN goes last. `np.nanmedian` is several times slower.
    middle = sum(np.take_along_axis(ordered, i, axis) for i in ((count - 1) // 2, count // 2)) / 2
    return np.where(count >= _SHORTEST_LINE, middle, np.nan)
