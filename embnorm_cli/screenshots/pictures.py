"""A screenshot's changes as pictures: boxes on the overlay, and before and after for the review."""

import io
import math
from collections.abc import Sequence

from PIL import Image

from embnorm_cli.reports.display import display_image, display_range
from embnorm_cli.reports.previews import (
    LARGE,
    SMALL,
    Counterpart,
    Layers,
    Preview,
    Snippet,
    Spot,
    as_many_as_fit,
    digest_of,
    jpeg,
)
from embnorm_cli.reports.record import Record
from embnorm_cli.scene import Scene
from embnorm_cli.scorer import Scorer
from embnorm_cli.support.arrays import Array
from embnorm_cli.support.terms import Box
from embnorm_cli.support.text import length_and_width

# Few pages are magenta, and a white rim sets the line off from those that are.
_LINE, _RIM = (255, 0, 200), (255, 255, 255)
# Text runs across, so a finding gets more of its surroundings at the sides.
_ROWS_AROUND, _COLUMNS_AROUND = 48, 72
_LONGEST_WEBP = 16_383


def boxed(scene: Scene, boxes: Sequence[Box]) -> Array:
    """8-bit RGB. The lines lie just outside the boxes, so that each change stays in sight."""
    shown = display_image(scene)
    width = 1 if min(scene.shape) < 64 else 2 if min(scene.shape) < 1000 else 3
    # A neighbour's line must not hide a finding. But one box inside another still gets its line.
    insides = [
        (area := shown[box[0] : box[2], box[1] : box[3]], area.copy())
        for box in boxes
        if not any(_holds(box, other) for other in boxes)
    ]
    for colour, reach in ((_RIM, width + 1), (_LINE, width)):
        for box in boxes:
            _frame(shown, box, reach, colour)
    for area, untouched in insides:
        area[:] = untouched
    height, across = scene.shape
    if (0, 0, height, across) in boxes:
        # It has no outside, so the picture's outermost pixels give way.
        _frame(shown, (1, 1, height - 1, across - 1), 1, _LINE)
    return shown


def _holds(box: Box, other: Box) -> bool:
    starts = box[0] <= other[0] and box[1] <= other[1]
    return box != other and starts and other[2] <= box[2] and other[3] <= box[3]


def _frame(shown: Array, box: Box, width: int, colour: tuple[int, int, int]) -> None:
    top, left, bottom, right = box
    above, before = max(top - width, 0), max(left - width, 0)
    shown[above:top, before : right + width] = colour
    shown[bottom : bottom + width, before : right + width] = colour
    shown[top:bottom, before:left] = colour
    shown[top:bottom, right : right + width] = colour


def change_preview(scene: Scene, spots: Sequence[Spot], before_at: Counterpart | None) -> Preview:
    """A preview without heat. A spot with no `box` stands for the whole picture."""
    shown = display_image(scene, max(1, math.isqrt(scene.valid.size // (4 * LARGE))))
    tiny = scene.valid.size <= SMALL
    small = Layers(_lossless(Image.fromarray(shown)) if tiny else jpeg(shown, SMALL, 60))
    large = Layers(jpeg(shown, LARGE, 75)) if spots and not tiny else None
    limits = display_range(scene)
    snippets = as_many_as_fit(_snippet(scene, limits, spot, before_at) for spot in spots)
    # An Accept is of this change: it does not hold against another baseline, or for a larger box.
    before = [one.reference[1] for one in snippets if one.reference]
    digest = digest_of(scene, repr([spot.box for spot in spots]).encode(), *before)
    shape = scene.full_shape
    return Preview(0, small, large, spots, snippets, boxes=True, shape=shape, digest=digest)


def _snippet(
    scene: Scene, limits: Array | None, spot: Spot, before_at: Counterpart | None
) -> Snippet:
    top, left, bottom, right = box = _around(spot.box, *scene.full_shape)
    part = scene.band(slice(top, bottom))(slice(left, right))
    after = Layers(_lossless(Image.fromarray(display_image(part, limits=limits))))
    if before_at is None:
        return Snippet(box, after, None)
    name, before = before_at(box)
    return Snippet(box, after, (name, _lossless(before)))


def _around(box: Box | None, height: int, width: int) -> Box:
    top, left, bottom, right = box or (0, 0, height, width)
    return (
        max(top - _ROWS_AROUND, 0),
        max(left - _COLUMNS_AROUND, 0),
        min(bottom + _ROWS_AROUND, height),
        min(right + _COLUMNS_AROUND, width),
    )


def _lossless(picture: Image.Image) -> bytes:
    file = io.BytesIO()
    if max(picture.size) > _LONGEST_WEBP:
        picture.save(file, "PNG")
    else:
        # Without loss, `quality` is the effort spent.
        picture.save(file, "WEBP", lossless=True, quality=20, method=1)
    return file.getvalue()


def whole_preview(scene: Scene) -> Preview:
    """For a new or a missing page: one finding at row 0, col 0, which is the whole picture."""
    return change_preview(scene, [_whole(scene, 0)], None)


def changes_preview(scorer: Scorer, record: Record, scene: Scene) -> Preview:
    """A page that passes has no finding, and one that fails has at least one."""
    if record["status"] != "anomalous":
        return change_preview(scene, [], None)
    spots = [_boxed(region) for region in record["regions"]] or [_whole(scene, record["score"])]
    return change_preview(scene, spots, scorer.counterpart(scene, record["part"] or ""))


def _whole(scene: Scene, score: float) -> Spot:
    height, width = scene.full_shape
    return Spot(0, 0, score, [], length_and_width(width, height, "px"))


def _boxed(region: Record) -> Spot:
    top, left, bottom, right = region["bbox"]
    size = length_and_width(right - left, bottom - top, "px")
    return Spot(region["row"], region["col"], region["score"], [], size, (top, left, bottom, right))
