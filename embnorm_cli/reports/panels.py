"""The heat in colour: beside its image, and for several results side by side."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from PIL import Image, ImageDraw, ImageFont

from embnorm_cli.findings.detection import Decided
from embnorm_cli.findings.regions import STANDS_OUT, median_of
from embnorm_cli.reports.display import LEFT_OUT, display_image
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array, Floats, block_maxima
from embnorm_cli.support.text import number

# A panel's longer side is within these bounds.
_LONGEST, _SHORTEST, _NARROWEST = 640, 320, 260
_CAPTION, _GAP, _COLUMNS = 30, 8, 4
_BAR, _BAR_TEXT, _LEAST_BAR, _TICKS = 18, 80, 150, 5


def heat_picture(scene: Scene, found: Decided) -> Array:
    """8-bit RGB: the image, its heat, and a colour bar."""
    low, high = _range(found)
    size = width, height = _size(scene.shape)
    tall, step = max(height, _LEAST_BAR), max(1, max(scene.shape) // (4 * _LONGEST))
    left = 2 * width + 3 * _GAP
    sheet = Image.new("RGB", (left + _BAR + _BAR_TEXT, _CAPTION + tall + 2 * _GAP), "white")
    for at, panel in enumerate((display_image(scene, step), _coloured(found))):
        sheet.paste(_fitted(panel, size), (_GAP + at * (width + _GAP), _CAPTION))
    bar = colormaps["inferno"](np.linspace(1, 0, tall)[:, None], bytes=True)[..., :3]
    sheet.paste(_fitted(bar, (_BAR, tall)), (left, _CAPTION))
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(16)
    draw.text((left, 2), "score", "black", font)
    for share in np.linspace(0, 1, _TICKS).tolist():
        place = left + _BAR + 4, _CAPTION + (1 - share) * (tall - 1)
        draw.text(place, number(low * (high / low) ** share, 3), "black", font, "lm")
    return np.asarray(sheet)


def side_by_side(each: Sequence[Decided], overlays: Sequence[Array]) -> Array:
    """8-bit RGB: a panel for each result, in rows of equal length."""
    panels = [_panel(found, overlay) for found, overlay in zip(each, overlays, strict=True)]
    rows = math.ceil(len(panels) / _COLUMNS)
    columns = math.ceil(len(panels) / rows)
    width, height = (side + _GAP for side in panels[0].size)
    sheet = Image.new("RGB", (columns * width + _GAP, rows * height), "white")
    for i, one in enumerate(panels):
        sheet.paste(one, (_GAP + i % columns * width, i // columns * height))
    return np.asarray(sheet)


def _panel(found: Decided, overlay: Array) -> Image.Image:
    """A caption, the overlay, and the heatmap on a scale of its own."""
    size = width, height = _size(overlay.shape[:2])
    whole = Image.new("RGB", (max(width, _NARROWEST), _CAPTION + 2 * height + _GAP), "white")
    caption = f"--I {found.settings['I']}, score {number(found.score)}"
    ImageDraw.Draw(whole).text((2, 4), caption, "black", ImageFont.load_default(18))
    for row, picture in enumerate((overlay, _coloured(found))):
        whole.paste(_fitted(picture, size), (0, _CAPTION + row * (height + _GAP)))
    return whole


def _size(shape: Sequence[int]) -> tuple[int, int]:
    scale = min(max(*shape, _SHORTEST), _LONGEST) / max(shape)
    return max(1, round(scale * shape[1])), max(1, round(scale * shape[0]))


def _fitted(picture: Array, size: tuple[int, int]) -> Image.Image:
    return Image.fromarray(picture).resize(size, Image.Resampling.BOX)


def _range(found: Decided) -> tuple[float, float]:
    """From the median to the peak. It goes higher where nothing stands out, which stays dark."""
    top = max(found.score, 1e-30)
    low = max(median_of(found.heatmap), 1e-6 * top)
    return low, top if found.findings and top > low else max(3 * STANDS_OUT * low, 2 * top)


def _coloured(found: Decided) -> Array:
    """On a logarithmic scale. Blocks keep their peaks, so none is lost."""
    heat: Floats = block_maxima(found.heatmap, math.ceil(max(found.heatmap.shape) / _LONGEST))
    low, high = _range(found)
    level = np.log(np.fmax(heat / low, 1)) / math.log(high / low)
    colours: Array = colormaps["inferno"](level, bytes=True)[..., :3]
    colours[np.isnan(heat)] = LEFT_OUT
    return colours
