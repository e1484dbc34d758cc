"""The values in which two pages are compared.

A page is shown in 8 bits of sRGB, which clips vivid colours and rounds fine levels. So a comparison
goes back to the values in the files.
"""

from dataclasses import replace

import numpy as np

from embnorm_cli.files.colour import PRIMARIES, flattened, in_srgb, rgb_profile
from embnorm_cli.scene import Scene
from embnorm_cli.screenshots.reading import GROUND, page_pixels
from embnorm_cli.support.arrays import Array
from embnorm_cli.support.monitor import SILENT

# A profile begins with so many bytes that say nothing of its colours, such as its date.
_HEADER = 128
# Converting a colour can move it by so many levels.
_ROUNDING = 3


def comparable(page: Scene, baseline: Scene) -> tuple[Array, Array]:
    """Two pages as 8-bit colour pictures that differ wherever their files' colours do."""
    ours, theirs = page.stored or page, baseline.stored or baseline
    if (ours.icc or b"")[_HEADER:] != (theirs.icc or b"")[_HEADER:]:
        return _unclipped(page, baseline)
    fine = ours.pixels.dtype == theirs.pixels.dtype != np.uint8 and page.shape == baseline.shape
    if not (ours.icc or fine):
        return page.pixels, baseline.pixels
    ours, theirs = flattened(ours, GROUND), flattened(theirs, GROUND)
    new, old = page_pixels(ours), page_pixels(theirs)
    if fine:  # What only rounding has made equal is to differ by one level.
        differ = (ours.pixels != theirs.pixels).any(axis=2) & ours.valid & theirs.valid
        old = old ^ (differ & (new == old).all(axis=2))[..., None]
    return new, old


def _unclipped(page: Scene, baseline: Scene) -> tuple[Array, Array]:
    """In sRGB, but in the much wider BT.2020 where sRGB would hide a difference."""
    if page.shape != baseline.shape:
        return page.pixels, baseline.pixels

    def widened(one: Scene) -> Array:
        one = one.stored or one
        one = replace(one, icc=one.icc or rgb_profile(PRIMARIES[1]))
        return page_pixels(flattened(in_srgb(one, SILENT, rgb_profile(PRIMARIES[9])), GROUND))

    def distance(new: Array, old: Array) -> Array:
        return np.asarray(np.abs(new.astype(np.int16) - old).max(axis=2, keepdims=True))

    new, old = widened(page), widened(baseline)
    clipped = distance(new, old) > distance(page.pixels, baseline.pixels) + _ROUNDING
    return np.where(clipped, new, page.pixels), np.where(clipped, old, baseline.pixels)
