"""A screenshot's changes as pictures: boxes on the overlay, and before and after for the review."""

import io
import math
from collections.abc import Sequence

import numpy as np
from PIL import Image

from embnorm_cli.reports.display import display_image, display_range
from embnorm_cli.reports.overlay import Mark, marked, pen_for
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

# A page is read at its own size, so its lines are those of a picture of at most this width.
_WIDEST_PEN = 700
# Text runs across, so a finding gets more of its surroundings at the sides.
_ROWS_AROUND, _COLUMNS_AROUND = 48, 72
_LONGEST_WEBP = 16_383


def boxed(scene: Scene, boxes: Sequence[Box]) -> Array:
    """8-bit RGB. The lines lie just outside the boxes, so that each change stays in sight."""
    places = [(slice(top, bottom), slice(left, right)) for top, left, bottom, right in boxes]
    marks = [Mark(n, at, np.ones_like(scene.valid[at])) for n, at in enumerate(places, 1)]
    return marked(display_image(scene), marks, pen_for([min(scene.shape[1], _WIDEST_PEN)]))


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
