"""The row with which every figure of `explain` starts: the spot itself."""

from typing import Any

import numpy as np
from matplotlib.patches import Rectangle
from scipy import ndimage

from embnorm_cli.findings.regions import median_of
from embnorm_cli.reports.display import display_image
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats

HEADING = "The spot"
# Half the side of a close-up is at least so many pixels, and so many times the spot's reach.
_LEAST, _AROUND = 16, 2
_OPACITY = 0.7


def draw_close_up(
    row: Any, scene: Scene, heatmap: Floats, point: tuple[int, int], warm: float
) -> None:
    """Into a subfigure: where the spot is, then the spot enlarged, without and with heat.

    The colours go up to `warm` at least, so that an ordinary spot looks cool.
    """
    (height, width), median = scene.shape, median_of(heatmap)
    rows, columns = box = _box_around(heatmap, point, median)
    picture, thin = display_image(scene), 1 + max(scene.shape) // 700
    whole, plain, heated = row.subplots(1, 3)
    whole.imshow(picture[::thin, ::thin], extent=(0, width, height, 0))
    heat = np.nan_to_num(heatmap[box], nan=median)
    frame = Rectangle((columns.start, rows.start), *heat.shape[::-1], fill=False, ec="cyan", lw=2)
    whole.add_patch(frame)
    for axes in (plain, heated):
        axes.imshow(picture[box], interpolation="nearest")
    top = max(float(heat.max()), warm, median + 1e-30)
    opacity = _OPACITY * np.sqrt(np.clip((heat - median) / (top - median), 0, 1))
    colours = heated.imshow(heat, "inferno", vmin=median, vmax=top, alpha=opacity)
    heated.plot(point[1] - columns.start, point[0] - rows.start, "+", color="cyan", markersize=12)
    row.colorbar(colours, ax=heated, shrink=0.8, pad=0.02, label="score")
    titles = ("where it is", "enlarged", "with heat")
    for axes, title in zip((whole, plain, heated), titles, strict=True):
        axes.set(xticks=[], yticks=[], title=title)


def _box_around(heatmap: Floats, point: tuple[int, int], median: float) -> tuple[slice, slice]:
    """It holds the heat down to halfway from the point's to the median, and some ground."""
    half, here = max(_LEAST, min(heatmap.shape) // 16), heatmap[point]
    if here > 2 * median:
        spots = ndimage.label(heatmap >= (here + median) / 2)[0]
        reach = int(np.abs(np.argwhere(spots == spots[point]) - point).max())
        half = max(half, min(_AROUND * reach, max(heatmap.shape) // 4))
    top, left = (
        max(0, min(place - half, side - 2 * half))
        for place, side in zip(point, heatmap.shape, strict=True)
    )
    return slice(top, top + 2 * half), slice(left, left + 2 * half)
