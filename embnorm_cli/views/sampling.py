"""A view of one scene: a grid of points, and where each lies on the image."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from embnorm_cli.support.arrays import Floats, Integers, Mask

Sheet = tuple[slice, slice]
WHOLE: Sheet = (slice(None), slice(None))
# Fewer points than this make no graph worth solving.
FEWEST_POINTS = 16


class Axis(NamedTuple):
    """One direction of a grid, in pixels of the full image.

    centres : where the points lie.
    size : how much of the image a point describes.
    blur : σ of the Gaussian that spreads its score; 0 spreads it evenly over `size`.
    """

    centres: Floats
    size: float
    blur: float


@dataclass(frozen=True)
class Sampling:
    """valid : (rows, columns) of the grid; False where a point would touch a left-out pixel.

    points : gives the valid points (n, d) of a sheet, row by row.
    per_sheet : about how many points a sheet holds. None is all of them.
    activity : of a movie, by how many standard deviations each point varies more than noise.
    signals : and its cleaned frames on this grid, (frames, rows, columns).
    """

    rows: Axis
    columns: Axis
    valid: Mask
    points: Callable[[Sheet], Floats]
    per_sheet: int | None = None
    activity: Floats | None = None
    signals: Floats | None = None

    def sheets(self) -> list[Sheet]:
        """Split the grid into interleaved subgrids, each small enough for one graph.

        Unlike tiles, every sheet covers the whole image. So all agree on what is
        ordinary, and there are no seams.
        """
        count = np.count_nonzero(self.valid)
        needed = math.ceil(count / (1.25 * self.per_sheet)) if self.per_sheet else 1
        height, width = self.valid.shape
        down = max(1, min(round(math.sqrt(needed)), height // 8))
        across = max(1, min(math.ceil(needed / down), width // 8))
        down = max(down, math.ceil(needed / across))
        sheets = [
            (slice(i, None, down), slice(j, None, across))
            for i in range(down)
            for j in range(across)
        ]
        return [sheet for sheet in sheets if self.valid[sheet].any()]


def positions(length: int, size: int, stride: float) -> Integers:
    """Where windows of `size` start: evenly, at most `stride` apart, from edge to edge."""
    count = math.ceil((length - size) / stride) + 1
    return np.unique(np.linspace(0, length - size, count).round().astype(int))


def scaled_axis(centres: Floats, size: float, blur: float, scale: float) -> Axis:
    """An axis from measures on a copy that is `scale` times smaller."""
    return Axis((centres + 0.5) * scale - 0.5, size * scale, blur * scale)


def pixel_axis(length: int, blur: float) -> Axis:
    """One point a pixel."""
    return Axis(np.arange(length, dtype=float), 1, blur)
