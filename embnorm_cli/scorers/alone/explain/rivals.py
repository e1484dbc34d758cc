"""The strongest other spot. Every image has a hottest pixel, but few have one far ahead."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from embnorm_cli.support.arrays import Floats


class Rival(NamedTuple):
    """The peak of another spot."""

    row: int
    col: int
    score: float


def rival_of(heatmap: Floats, point: tuple[int, int], reach: float) -> Rival | None:
    """The highest peak that is over `reach` pixels away, and is no part of the point's own spot.

    That spot ends where the heat is halfway, in logarithms, from the point's to the median.
    """
    heat = np.nan_to_num(heatmap, nan=0)
    here, sample = float(heat[point]), heatmap[::3, ::3]
    median = float(np.nanmedian(sample if np.isfinite(sample).any() else heatmap))
    others = (heat > 0) & (heat == ndimage.maximum_filter(heat, 3))
    if here > median > 0:
        spots = ndimage.label(heat >= (here * median) ** 0.5)[0]
        others &= spots != spots[point]
    rows, columns = np.nonzero(others)
    away = np.maximum(abs(rows - point[0]), abs(columns - point[1])) > reach
    rows, columns = rows[away], columns[away]
    if not rows.size:
        return None
    best = int(np.argmax(heat[rows, columns]))
    return Rival(int(rows[best]), int(columns[best]), float(heat[rows[best], columns[best]]))
