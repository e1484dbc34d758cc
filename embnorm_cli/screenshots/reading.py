"""The values in which pages are shown and compared.

A page is shown as a viewer shows it: in sRGB, in 8 bits, and with its opacity as content. That
clips vivid colours and rounds fine levels, so a comparison goes back to the values in the files.
"""

from dataclasses import replace

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.files.colour import PRIMARIES, flattened, in_srgb, rgb_profile
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array
from embnorm_cli.support.monitor import SILENT, Monitor

# The colour that shows through transparent pixels and holes.
GROUND = (0.6, 0.3, 0.7)
# A profile begins with so many bytes that say nothing of its colours, such as its date.
_HEADER = 128
# Converting a colour can move it by so many levels.
_ROUNDING = 3


def as_page(scene: Scene, monitor: Monitor) -> Scene:
    """With three channels. Pixels without data get the ground's colour, as transparent ones do."""
    if scene.declared is not None:
        scene = replace(scene, icc=scene.declared)
    pixels = page_pixels(flattened(in_srgb(scene, monitor), GROUND))
    plain = not scene.icc and scene.alpha is None and scene.pixels.dtype == np.uint8
    stored = None if plain and scene.valid.all() else scene
    return replace(scene, pixels=pixels, valid=np.ones(scene.shape, bool), icc=None, stored=stored)


def page_pixels(scene: Scene) -> Array:
    """Of a scene whose profile and opacity have been applied."""
    pixels = scene.pixels
    if scene.movie or pixels.shape[2] not in (1, 3):
        what = "several frames" if scene.movie else f"{pixels.shape[2]} channels"
        raise InputError(f"it has {what}, and compare takes one picture", "Save one as a PNG.")
    if pixels.dtype != np.uint8:
        pixels = in_8_bits(np.where(scene.valid[..., None], pixels, 0))
    pixels = np.ascontiguousarray(np.broadcast_to(pixels, (*scene.shape, 3)))
    if not scene.valid.all():
        pixels = np.where(scene.valid[..., None], pixels, np.multiply(GROUND, 255).astype("u1"))
    return pixels


def in_8_bits(values: Array) -> Array:
    """Colours from 0 to 255."""
    full = 1 if values.dtype.kind in "fb" else 65535 if values.dtype == np.uint16 else 255
    if not 0 <= values.min() <= values.max() <= full:
        raise InputError(
            f"its values are not colours: they run from {values.min():g} to {values.max():g}",
            "Save it in 8 or 16 bits, or with floats from 0 to 1.",
        )
    return np.asarray(np.rint(values * (255 / full)), np.uint8)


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
