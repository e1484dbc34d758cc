"""Mark findings on a picture, so that they are seen at a glance and stay in sight themselves."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

from embnorm_cli.findings.detection import Decided
from embnorm_cli.findings.regions import side_on_screen
from embnorm_cli.reports.display import display_image
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array, Mask, block_maxima

# A bright line between two black ones shows on any ground.
LINE = (0, 255, 255)
# In pixels, for an image that is too large for memory.
_LARGEST = 16_000_000


class Mark(NamedTuple):
    """A finding: its number, a box of the picture, and its pixels within that box."""

    number: int
    where: tuple[slice, ...]
    inside: Mask


class Pen(NamedTuple):
    """In pixels: the line's width, the height of a number, and the least width of an outline."""

    width: int
    text: int
    least: int


def pen_for(shape: Sequence[int]) -> Pen:
    """One that shows with the whole picture on a screen."""
    side = side_on_screen(shape)
    return Pen(max(1, round(side / 200)), max(10, side // 32), max(12, side // 28))


def overlay(scene: Scene, found: Decided) -> Array:
    """8-bit RGB: the picture, with its findings outlined and numbered."""
    labels = found.labels
    if scene.detail:
        step = math.ceil(math.sqrt(labels.size / _LARGEST))
        labels = block_maxima(labels, step)
        scene = Scene(scene.pixels[::step, ::step], scene.valid[::step, ::step], scene.kind)
    numbers = np.zeros(int(labels.max()) + 1, labels.dtype)
    numbers[1:][: len(found.findings)] = found.findings[: len(numbers) - 1]
    labels = numbers[labels]
    boxes = ndimage.find_objects(labels)
    marks = [Mark(n, box, labels[box] == n) for n, box in enumerate(boxes, 1) if box]
    return marked(display_image(scene), marks, pen_for(scene.shape))


def marked(shown: Array, marks: Sequence[Mark], pen: Pen) -> Array:
    """In place. No line covers a finding, unless that leaves no room around it."""
    untouched = [shown[mark.where][mark.inside] for mark in marks]
    tips = [_outline(shown, mark, pen) for mark in reversed(marks)][::-1]
    taken = np.zeros(shown.shape[:2], bool)
    for mark, pixels in zip(marks, untouched, strict=True):
        taken[mark.where] |= mark.inside
        if all(2 * a > b for a, b in zip(mark.inside.shape, shown.shape, strict=False)):
            _line_along_the_edge(shown, mark, pen)
        else:
            shown[mark.where][mark.inside] = pixels
    for mark, places in zip(marks, tips, strict=True):
        _number(shown, _tag(mark.number, pen.text), places, taken)
    return shown


def _outline(shown: Array, mark: Mark, pen: Pen) -> list[tuple[int, int]]:
    """Returns the places of a number above, below, right and left of it."""
    # A thick line is measured on every nth pixel.
    step, rim = max(1, pen.width // 4), max(1, pen.width // 2)
    gap = max(pen.least // 6, (pen.least - max(mark.inside.shape)) // 2)
    reach = gap + 2 * rim + pen.width
    box = tuple(slice(max(at.start - reach, 0), at.stop + reach) for at in mark.where)
    area = shown[box]
    inside = np.zeros(area.shape[:2], bool)
    top, left = (at.start - wide.start for at, wide in zip(mark.where, box, strict=True))
    inside[top:, left:][: len(mark.inside), : mark.inside.shape[1]] = mark.inside
    away = step * ndimage.distance_transform_edt(~block_maxima(inside, step))
    for colour, margin in ((0, 0), (LINE, rim)):
        ring = (away > gap + margin) & (away <= reach - margin)
        area[ring.repeat(step, 0).repeat(step, 1)[: len(area), : area.shape[1]]] = colour
    (rows, columns), out = mark.where, reach + pen.text // 2
    return [
        (rows.start - out, columns.start + int(mark.inside[0].argmax())),
        (rows.stop + out, columns.start + int(mark.inside[-1].argmax())),
        (rows.start + int(mark.inside[:, -1].argmax()), columns.stop + out),
        (rows.start + int(mark.inside[:, 0].argmax()), columns.start - out),
    ]


def _line_along_the_edge(shown: Array, mark: Mark, pen: Pen) -> None:
    """Where a large finding meets the picture's edge, it has no outside to draw on."""
    edge = np.ones(shown.shape[:2], bool)
    edge[pen.width : -pen.width, pen.width : -pen.width] = False
    shown[mark.where][mark.inside & edge[mark.where]] = LINE


def _tag(number: int, height: int) -> Array:
    from PIL import ImageDraw, ImageFont

    font, text = ImageFont.load_default(height), str(number)
    tag = Image.new("RGB", (round(font.getlength(text) + height / 2), height), LINE)
    middle = tag.width / 2, height / 2
    ImageDraw.Draw(tag).text(middle, text, "black", font, "mm", stroke_width=height // 24)
    return np.pad(np.asarray(tag), ((1, 1), (1, 1), (0, 0)))


def _number(shown: Array, tag: Array, places: Sequence[tuple[int, int]], taken: Mask) -> None:
    """At the first of the places where it covers least of what is `taken`, as it then is too."""
    size = np.minimum(tag.shape[:2], taken.shape)
    corners = np.clip(np.subtract(places, size // 2), 0, taken.shape - size)
    boxes = [tuple(map(slice, corner, corner + size)) for corner in corners]
    box = min(boxes, key=lambda one: np.count_nonzero(taken[one]))
    shown[box], taken[box] = tag[: size[0], : size[1]], True
