"""The heat in colour: beside its image, and for several results side by side."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from embnorm_cli.findings.detection import Decided
from embnorm_cli.findings.regions import STANDS_OUT, median_of
from embnorm_cli.reports.display import LEFT_OUT, display_image
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array, block_maxima
from embnorm_cli.support.text import number

# In pixels: the bounds of a panel's longer side, its least height and width, and the room around.
_SHORTEST, _LONGEST, _LEAST, _AROUND = 320, 640, (100, 200), (40, 80)
_COLUMNS, _TICKS = 4, 5
_COLOURS = colormaps["inferno"].with_extremes(bad=f"#{bytes(LEFT_OUT).hex()}")


def heat_picture(scene: Scene, found: Decided) -> Array:
    """8-bit RGB: the image, its heat, and a colour bar."""
    return _sheet([found], [display_image(scene, 1 + max(scene.shape) // (2 * _LONGEST))], (1, 2))


def side_by_side(each: Sequence[Decided], overlays: Sequence[Array]) -> Array:
    """8-bit RGB: each overlay above its heat, which has a scale of its own."""
    return _sheet(each, overlays, (2, 1))


def _sheet(each: Sequence[Decided], pictures: Sequence[Array], pair: tuple[int, int]) -> Array:
    """In rows of equal length. `pair` is the grid of a picture and its heat."""
    shape, rows = np.array(each[0].heatmap.shape), math.ceil(len(each) / _COLUMNS)
    grid = rows, math.ceil(len(each) / rows)
    panel = np.maximum(shape * np.clip(shape.max(), _SHORTEST, _LONGEST) / shape.max(), _LEAST)
    inches = (panel + _AROUND) * pair * grid / 100
    canvas = FigureCanvasAgg(figure := Figure(inches[::-1], dpi=100, layout="constrained"))
    cells: Any = figure.add_gridspec(*grid)
    for cell, found, picture in zip(cells, each, pictures, strict=False):
        plain, heated = cell.subgridspec(*pair).subplots(subplot_kw={"xticks": [], "yticks": []})
        plain.imshow(picture[:: (step := 1 + max(picture.shape) // (4 * _LONGEST)), ::step])
        which = f"--I {found.settings['I']}, " if each[1:] else ""
        plain.set_title(f"{which}score {number(found.score)}")
        _heat(heated, found)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3]


def _heat(axes: Any, found: Decided) -> None:
    """From the median to the peak. It goes higher where nothing stands out, which stays dark."""
    top = max(found.score, 1e-30)
    low = max(median_of(found.heatmap), 1e-6 * top)
    high = top if found.findings and top > low else max(3 * STANDS_OUT * low, 2 * top)
    # Blocks keep their peaks, so none is lost.
    heat = block_maxima(found.heatmap, math.ceil(max(found.heatmap.shape) / _LONGEST))
    colours = axes.imshow(heat.clip(low), _COLOURS, "log", vmin=low, vmax=high)
    bar = axes.figure.colorbar(colours, ticks=np.geomspace(low, high, _TICKS), format="%.3g")
    bar.minorticks_off()
