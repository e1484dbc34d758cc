"""A screenshot's changes as pictures: boxes on the overlay, and before and after for the review."""

import io
import math
from collections.abc import Sequence

import numpy as np
from PIL import Image

from embnorm_cli.reports import previews
from embnorm_cli.reports.display import display_image
from embnorm_cli.reports.overlay import Mark, marked, pen_for
from embnorm_cli.reports.previews import LARGE, SMALL, Counterpart, Layers, Preview, Snippet, Spot
from embnorm_cli.reports.record import Record
from embnorm_cli.scene import Scene
from embnorm_cli.scorer import Scorer
from embnorm_cli.support.arrays import Array
from embnorm_cli.support.terms import Box
from embnorm_cli.support.text import length_and_width

# A page is read at its own size, so its lines are those of a picture of at most this width.
_WIDEST_PEN = 700
# Text runs across, so a finding gets more of its surroundings at the sides.
_AROUND = (-48, -72, 48, 72)
_LONGEST_WEBP = 16_383


def boxed(scene: Scene, boxes: Sequence[Box]) -> Array:
    """8-bit RGB. The lines lie just outside the boxes, so that each change stays in sight."""
    places = [(slice(top, bottom), slice(left, right)) for top, left, bottom, right in boxes]
    marks = [Mark(n, at, np.ones_like(scene.valid[at])) for n, at in enumerate(places, 1)]
    return marked(display_image(scene), marks, pen_for([min(scene.shape[1], _WIDEST_PEN)]))


def change_preview(scene: Scene, spots: Sequence[Spot], before_at: Counterpart | None) -> Preview:
    """A preview without heat. A spot with no `box` stands for the whole picture."""
    shown, (height, width) = display_image(scene), scene.shape
    step, tiny = max(1, math.isqrt(height * width // (4 * LARGE))), height * width <= SMALL
    thinned = shown[::step, ::step]
    small = Layers(_lossless(Image.fromarray(shown)) if tiny else previews.jpeg(thinned, SMALL, 60))
    large = Layers(previews.jpeg(thinned, LARGE, 75)) if spots and not tiny else None

    def snippet(spot: Spot) -> Snippet:
        around = np.add(spot.box or (0, 0, height, width), _AROUND).clip(0, [height, width] * 2)
        top, left, bottom, right = box = tuple(around.tolist())
        after = Layers(_lossless(Image.fromarray(shown[top:bottom, left:right])))
        if before_at is None:
            return Snippet(box, after, None)
        name, before = before_at(box)
        return Snippet(box, after, (name, _lossless(before)))

    snippets = previews.as_many_as_fit(map(snippet, spots))
    # An Accept is of this change: it does not hold against another baseline, or for a larger box.
    before = [one.reference[1] for one in snippets if one.reference]
    digest = previews.digest_of(scene, repr([spot.box for spot in spots]).encode(), *before)
    return Preview(0, small, large, spots, snippets, boxes=True, shape=scene.shape, digest=digest)


def whole_preview(scene: Scene) -> Preview:
    """For a new or a missing page: one finding at row 0, col 0, which is the whole picture."""
    return change_preview(scene, [_spot(scene)], None)


def changes_preview(scorer: Scorer, record: Record, scene: Scene) -> Preview:
    """A page that passes has no finding, and one that fails has at least one."""
    if record["status"] != "anomalous":
        return change_preview(scene, [], None)
    regions = record["regions"] or [{"score": record["score"]}]
    spots = [_spot(scene, **region) for region in regions]
    return change_preview(scene, spots, scorer.counterpart(scene, record["part"] or ""))


def _spot(
    scene: Scene, row: int = 0, col: int = 0, score: float = 0, bbox: Box | None = None, **_: object
) -> Spot:
    top, left, bottom, right = bbox or (0, 0, *scene.shape)
    size = length_and_width(right - left, bottom - top, "px")
    return Spot(row, col, score, [], size, bbox and (top, left, bottom, right))


def _lossless(picture: Image.Image) -> bytes:
    # Without loss, WebP's `quality` is the effort spent.
    form = "PNG" if max(picture.size) > _LONGEST_WEBP else "WEBP"
    picture.save(file := io.BytesIO(), form, lossless=True, quality=20, method=1)
    return file.getvalue()
