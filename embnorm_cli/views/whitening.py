"""Put points on axes of equal spread, so that a rare direction counts as much as a common one."""

import numpy as np

from embnorm_cli.arrays import Floats, Mask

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


def whitening(sample: Floats, dims: int, floor: float, least: float = 0) -> tuple[Floats, Floats]:
    """The mean and the matrix that whiten points like `sample`.

    Each variance is raised by `floor` times the largest, and by `least`, so that noise is
    not blown up.
    """
    mean = sample.mean(axis=0, dtype=np.float64).astype(sample.dtype)
    variances, axes = principal_axes(sample - mean, dims)
    # Data are of the order of 1, so the last term only keeps rounding errors small.
    return mean, (axes / np.sqrt(variances + floor * variances[0] + least + 1e-11)).astype(
        sample.dtype
    )


def whiten(points: Floats, dims: int, floor: float, *, least: float = 0, trims: int = 0) -> Floats:
    """Whiten `points` (n, d). Each trim refits without the farthest fifth.

    A large flaw would otherwise stretch its own axis, and so hide itself.
    """
    mean, matrix = whitening(points, dims, floor, least)
    white: Floats = (points - mean) @ matrix
    for _ in range(trims):
        distance = np.einsum("ij,ij->i", white, white)
        near = points[distance <= np.quantile(distance, 0.8)]
        # What remains of a mostly flat image has no spread to whiten by.
        if near.var(axis=0).sum() < 1e-3 * points.var(axis=0).sum():
            break
        mean, matrix = whitening(near, dims, floor, least)
        white = (points - mean) @ matrix
    return white


def level(points: Floats, valid: Mask, strength: float) -> Floats:
    """Take from each point what its whole row or column of the grid `valid` has in common.

    What runs the length of an image is its structure: a sonar's water column, the edge
    of a part. Each line loses its median, and a restless line is calmed by `strength`.
    """
    grid = np.full((*valid.shape, points.shape[1]), np.nan, points.dtype)
    grid[valid] = points
    for axis in (0, 1):
        grid -= np.nan_to_num(_line_median(grid, valid, axis))
    for axis in (0, 1):
        energy = np.einsum("ijk,ijk->ij", grid, grid)[..., None]
        # Points are whitened, so an energy far below 1 is a flat image, not a calm one.
        usual = max(float(np.median(energy[valid])), 0.1)
        grid /= np.fmax(_line_median(energy, valid, axis) / usual, 1) ** (strength / 2)
    return np.asarray(grid[valid])


def _line_median(grid: Floats, valid: Mask, axis: int) -> Floats:
    """The median of each line's valid cells. A line too short to tell has NaN."""
    count = valid.sum(axis=axis, keepdims=True)[..., None]
    ordered = np.sort(grid, axis=axis)  # NaN goes last.
    middle = sum(np.take_along_axis(ordered, i, axis) for i in ((count - 1) // 2, count // 2)) / 2
    return np.where(count >= 12, middle, np.nan)
