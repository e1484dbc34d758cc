"""The pictures of a screenshot for the review page: each change before and after, without loss."""

import io
import math
from collections.abc import Sequence

from PIL import Image

from embnorm_cli.pictures.display import display_image, display_range
from embnorm_cli.pictures.previews import (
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
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array
from embnorm_cli.support.terms import Box

# Text runs across, so a finding gets more of its surroundings at the sides.
_ROWS_AROUND, _COLUMNS_AROUND = 48, 72
_LONGEST_WEBP = 16_383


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
