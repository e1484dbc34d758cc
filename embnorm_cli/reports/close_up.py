"""The figure of `explain`, which starts with a close-up of the spot itself."""

import io
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from embnorm_cli.findings.regions import median_of
from embnorm_cli.reports.display import display_image
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array, Floats

Point = tuple[int, int]
HEADING = "The spot"
# Half the side of a close-up is at least so many pixels, and so many times the spot's reach.
_LEAST, _AROUND = 16, 2
_OPACITY = 0.7


def explanation(title: str, rows: Mapping[str, Callable[[Any], None]]) -> bytes:
    """A PNG. Each row has a heading, and what draws it into a subfigure."""
    figure = Figure(figsize=(14, 3.5 * len(rows)), dpi=100, layout="constrained")
    figure.suptitle(title, fontsize=14, parse_math=False, wrap=True)
    parts: Any = figure.subfigures(len(rows), 1, hspace=0.04)
    for part, (heading, draw) in zip(parts, rows.items(), strict=True):
        part.suptitle(heading, x=0.01, ha="left", fontweight="bold")
        draw(part)
    figure.savefig(file := io.BytesIO(), format="png", metadata={"Software": None})
    return file.getvalue()


def draw_whole(
    axes: Any, scene: Scene, point: Point, title: str, values: Array | None = None, **style: Any
) -> Any:
    """The scene, or `values` that cover it, with a ring around the point. Returns the image."""
    height, width = scene.shape
    values = display_image(scene, 1 + max(height, width) // 700) if values is None else values
    image = axes.imshow(values, extent=(-0.5, width - 0.5, height - 0.5, -0.5), **style)
    ring(axes, scene, point, title)
    return image


def ring(axes: Any, scene: Scene, point: Point, title: str, colour: str = "cyan") -> None:
    """Around the point, on axes that show the whole scene."""
    height, width = scene.shape
    axes.plot(*point[::-1], "o", markersize=22, markerfacecolor="none", color=colour)
    axes.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5), xticks=[], yticks=[], title=title)


def draw_close_up(row: Any, scene: Scene, heatmap: Floats, point: Point, warm: float) -> None:
    """Into a subfigure: where the spot is, then the spot enlarged, without and with heat.

    The colours go up to `warm` at least, so that an ordinary spot looks cool.
    """
    median = median_of(heatmap)
    rows, columns = box = _box_around(heatmap, point, median)
    whole, plain, heated = row.subplots(1, 3)
    draw_whole(whole, scene, point, "where it is")
    picture, heat = display_image(scene)[box], np.nan_to_num(heatmap[box], nan=median)
    for axes, title in ((plain, "enlarged"), (heated, "with heat")):
        axes.imshow(picture, interpolation="nearest")
        axes.set(xticks=[], yticks=[], title=title)
    top = max(float(heat.max()), warm, median + 1e-30)
    opacity = _OPACITY * np.sqrt(np.clip((heat - median) / (top - median), 0, 1))
    colours = heated.imshow(heat, "inferno", vmin=median, vmax=top, alpha=opacity)
    heated.plot(point[1] - columns.start, point[0] - rows.start, "+", color="cyan", markersize=12)
    row.colorbar(colours, ax=heated, shrink=0.8, pad=0.02, label="score")


def _box_around(heatmap: Floats, point: Point, median: float) -> tuple[slice, slice]:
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
