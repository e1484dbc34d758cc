"""Take from each point what its whole row or column has in common.

What runs the length of an image is its structure, not a flaw: a sonar's water column,
the edge of a part, the darker rim of a lens.
"""

import numpy as np

from embnorm_cli.support.arrays import Floats, Mask

_SHORTEST_LINE = 12


def level(points: Floats, valid: Mask, strength: float, frame_width: float) -> Floats:
    """Level whitened `points`, which fill the cells `valid` of a grid row by row.

    Each row and column has its median subtracted, and is scaled down if it varies more than
    most. The scaling is full in the image's frame, the outer share `frame_width` of its lines,
    and by `strength` (0 to 1) inside it. With a `strength` of 0, only the frame is changed.
    """
    # Where most points repeat exactly, as in a drawn pattern, levelling would part them.
    if 2 * len(np.unique(points.sum(axis=1))) < len(points):
        return points
    grid = np.full((*valid.shape, points.shape[1]), np.nan, points.dtype)
    grid[valid] = points
    frames = [
        np.expand_dims(_frame(valid.shape[1 - axis], frame_width), (axis, 2)) for axis in (0, 1)
    ]
    for axis, frame in enumerate(frames):
        grid -= np.nan_to_num(_line_median(grid, valid, axis)) * (1 if strength else frame)
    for axis, frame in enumerate(frames):
        energy = np.einsum("ijk,ijk->ij", grid, grid)[..., None]
        # Only a flat image has an energy far below 1, and that is no measure for its lines.
        usual = max(float(np.median(energy[valid])), 0.1)
        unrest = np.fmax(_line_median(energy, valid, axis) / usual, 1)
        grid /= unrest ** (np.maximum(frame, strength) / 2)
    return np.asarray(grid[valid])


def _frame(count: int, width: float) -> Floats:
    """1 for the outer share `width` of `count` lines, fading to 0 over as many again."""
    if not width:
        return np.zeros(count, np.float32)
    inward = np.minimum(np.arange(count), np.arange(count)[::-1])
    return np.asarray(np.clip(2 - inward / (width * count), 0, 1), np.float32)


def _line_median(grid: Floats, valid: Mask, axis: int) -> Floats:
    """The median of each line's valid cells. A line too short to tell has NaN."""
    count = valid.sum(axis=axis, keepdims=True)[..., None]
    ordered = np.sort(grid, axis=axis)  # NaN goes last. `np.nanmedian` is several times slower.
    middle = sum(np.take_along_axis(ordered, i, axis) for i in ((count - 1) // 2, count // 2)) / 2
    return np.where(count >= _SHORTEST_LINE, middle, np.nan)
