"""Pictures for a person: an image with its heat and regions, and several such side by side."""

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image
from scipy import ndimage

from embnorm_cli.findings.detection import Decided
from embnorm_cli.reports.display import display_image
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array, Floats, Integers, Mask, block_maxima, strips
from embnorm_cli.support.terms import Scale
from embnorm_cli.support.text import number

_HEAT_COLOURS = np.array([[190, 20, 40], [255, 70, 0], [255, 230, 60]])
_OUTLINE = np.array([0, 255, 255], np.float32)
# Without a gate, a finding gets no ring unless it scores this share of the strongest.
_RINGED_SHARE = 0.5
# In pixels, for an image that is too large for memory.
_LARGEST = 16_000_000
# The panels of a picture of several results.
_LONGEST, _SHORTEST, _NARROWEST = 640, 320, 260
_CAPTION, _GAP, _COLUMNS = 30, 8, 4
_HEATMAP_COLOURS = np.array(
    [[0, 0, 4], [87, 16, 110], [188, 55, 84], [249, 142, 9], [252, 255, 164]]
)


def overlay(scene: Scene, found: Decided, scale: Scale, gate: float | None) -> Array:
    """8-bit RGB: the heat on the scorer's scale, and the regions."""
    heat, labels = found.heatmap, found.labels
    if not scale.fixed:
        ordinary = float(np.nanmedian(heat)) or found.score or 1.0
        heat, gate = heat / ordinary, gate and gate / ordinary
    if scene.detail:
        # Each block keeps its highest value, so that a small flaw stays in sight.
        step = math.ceil(math.sqrt(heat.size / _LARGEST))
        heat, labels = block_maxima(heat, step), block_maxima(labels, step)
        scene = Scene(scene.pixels[::step, ::step], scene.valid[::step, ::step], scene.kind)
    return _drawn(scene, heat, labels, scale, gate)


def _drawn(scene: Scene, heat: Floats, labels: Integers, scale: Scale, gate: float | None) -> Array:
    """`heat` is 1 where ordinary, and `gate` is a threshold on that scale.

    The glow has a fixed scale, not this image's range, so a clean image stays dark.
    """
    shown = display_image(scene)
    low, high = scale.glow if gate is None else (max(gate / 2, gate**0.5), gate * 4)
    low = min(low, high / 4)
    for rows in strips(shown):
        hot = heat[rows] > low
        level = np.minimum(np.log(heat[rows][hot] / low) / np.log(high / low), 1)
        colour = np.column_stack([np.interp(level, (0, 0.5, 1), c) for c in _HEAT_COLOURS.T])
        cover = scale.cover * np.minimum(2 * level, 1)[:, None]
        shown[rows][hot] = shown[rows][hot] * (1 - cover) + colour * cover

    # A quantile outlines something in every image. Weak regions get a faint line.
    rows_in, columns_in = np.nonzero(labels > 0)
    owner = labels[rows_in, columns_in]
    peak = np.zeros(int(labels.max()) + 1)
    np.maximum.at(peak, owner, heat[rows_in, columns_in])
    edge = _on_edge(labels, rows_in, columns_in, width=1 + max(labels.shape) // 1200)
    cover = np.where(peak > low, 1, 0.25)[owner[edge], None]
    line = rows_in[edge], columns_in[edge]
    shown[line] = shown[line] * (1 - cover) + _OUTLINE * cover
    least = gate or max(np.sqrt(low * high), _RINGED_SHARE * peak.max())
    _ring_findings(shown, labels, peak[1:], least)
    return shown


def _ring_findings(shown: Array, labels: Integers, peaks: Floats, least: float) -> None:
    """A finding of a few pixels must not have to be searched for.

    A ring draws the eye, so whatever is stronger than a ringed finding gets one too.
    """
    radius = max(10, math.isqrt(shown.shape[0] * shown.shape[1]) // 40)
    boxes = zip(ndimage.find_objects(labels), peaks, strict=True)
    strong = [(box, peak) for box, peak in boxes if box and peak > least]
    sides = [[side.stop - side.start for side in box] for box, _ in strong]
    small = [peak for (_, peak), both in zip(strong, sides, strict=True) if max(both) < radius]
    weakest = min(small, default=np.inf)
    for (box, peak), both in zip(strong, sides, strict=True):
        if peak >= weakest:
            _ring(shown, box, max(radius, math.hypot(*both) / 2 + radius / 4), 1 + radius / 12)


def _ring(shown: Array, box: tuple[slice, slice], radius: float, width: float) -> None:
    middle = [(side.start + side.stop - 1) / 2 for side in box]
    reach = math.ceil(radius + 2 * width)
    rows, columns = (slice(max(int(at) - reach, 0), int(at) + reach + 1) for at in middle)
    area = shown[rows, columns]
    down = np.arange(area.shape[0], dtype=np.float32) + (rows.start - middle[0])
    across = np.arange(area.shape[1], dtype=np.float32) + (columns.start - middle[1])
    for strip in strips(area):
        off = np.abs(np.hypot(down[strip, None], across) - radius)
        area[strip][off < width] = 0
        area[strip][off < width / 2] = _OUTLINE


def _on_edge(labels: Integers, rows: Integers, columns: Integers, width: int) -> Mask:
    """Which of these labelled pixels lie within `width` of their region's edge.

    `find_boundaries` would visit every pixel, and loading it adds a tenth to a run.
    """
    padded, owner = np.pad(labels, width), labels[rows, columns]
    steps = (0, width), (2 * width, width), (width, 0), (width, 2 * width)
    differs = [padded[rows + down, columns + across] != owner for down, across in steps]
    return np.asarray(np.any(differs, axis=0))


def _panel(caption: str, overlay: Array, heatmap: Floats) -> Image.Image:
    """The caption, the overlay, and the heatmap on a scale of its own."""
    from PIL import ImageDraw, ImageFont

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
    steps = np.linspace(0, len(_HEATMAP_COLOURS) - 1, 256)
    table = np.column_stack(
        [np.interp(steps, range(len(_HEATMAP_COLOURS)), c) for c in _HEATMAP_COLOURS.T]
    )
    return np.asarray(table.astype(np.uint8)[(255 * level).astype(np.uint8)])
