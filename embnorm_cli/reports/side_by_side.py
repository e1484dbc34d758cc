"""Several results for one image in one picture: each overlay above its heatmap."""

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from embnorm_cli.findings.detection import Decided
from embnorm_cli.support.arrays import Array, Floats, block_maxima
from embnorm_cli.support.text import number

_LONGEST, _SHORTEST, _NARROWEST = 640, 320, 260
_CAPTION, _GAP, _COLUMNS = 30, 8, 4
_COLOURS = np.array([[0, 0, 4], [87, 16, 110], [188, 55, 84], [249, 142, 9], [252, 255, 164]])


def _panel(caption: str, overlay: Array, heatmap: Floats) -> Image.Image:
    """The caption, the overlay, and the heatmap on a scale of its own."""
    longest = max(overlay.shape[:2])
    scale = min(max(longest, _SHORTEST), _LONGEST) / longest
    height, width = (max(1, round(scale * side)) for side in overlay.shape[:2])
    whole = Image.new("RGB", (max(width, _NARROWEST), _CAPTION + 2 * height + _GAP), "white")
    ImageDraw.Draw(whole).text((2, 4), caption, "black", ImageFont.load_default(18))
    for row, picture in enumerate((overlay, _coloured(heatmap))):
        fitted = Image.fromarray(picture).resize((width, height), Image.Resampling.BOX)
        whole.paste(fitted, (0, _CAPTION + row * (height + _GAP)))
    return whole


def side_by_side(each: Sequence[Decided], overlays: Sequence[Array]) -> Array:
    """8-bit RGB: a panel for each result, in rows of equal length."""
    panels = [
        _panel(f"--I {found.settings['I']}, score {number(found.score)}", overlay, found.heatmap)
        for found, overlay in zip(each, overlays, strict=True)
    ]
    rows = math.ceil(len(panels) / _COLUMNS)
    columns = math.ceil(len(panels) / rows)
    width, height = (side + _GAP for side in panels[0].size)
    sheet = Image.new("RGB", (columns * width + _GAP, rows * height), "white")
    for i, one in enumerate(panels):
        sheet.paste(one, (_GAP + i % columns * width, i // columns * height))
    return np.asarray(sheet)


def _coloured(heatmap: Floats) -> Array:
    """In logarithms, from the median to the peak. Blocks keep their peaks, so none is lost."""
    heat = np.nan_to_num(block_maxima(heatmap, math.ceil(max(heatmap.shape) / _LONGEST)))
    scored = heat[heat > 0]
    low = float(np.median(scored)) if scored.size else 1.0
    level = np.log(np.maximum(heat / low, 1))
    level /= max(float(level.max()), math.log(2))
    steps = np.linspace(0, len(_COLOURS) - 1, 256)
    table = np.column_stack([np.interp(steps, range(len(_COLOURS)), c) for c in _COLOURS.T])
    return np.asarray(table.astype(np.uint8)[(255 * level).astype(np.uint8)])
