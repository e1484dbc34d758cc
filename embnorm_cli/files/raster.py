"""What every reader returns, and the steps that they share."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from embnorm_cli.errors import InputError, in_python
from embnorm_cli.scene import Placement, Tag
from embnorm_cli.support.arrays import Array, Mask


class Plane(NamedTuple):
    """One image: pixels (rows, columns, channels), and where they hold data, if known.

    alpha : the opacity as the file holds it, if any pixel is less than opaque.
    """

    pixels: Array
    valid: Mask | None = None
    alpha: Array | None = None

    def within(self, mask: Mask | None) -> "Plane":
        """The same plane, valid only where `mask` is too."""
        return self._replace(valid=valid_in_all(self.valid, mask))


class Rows(NamedTuple):
    """A single large plane that can be read a band at a time.

    If a band's slice has a step, columns are thinned by it too.
    """

    shape: tuple[int, int]
    read: Callable[[slice], Plane]


@dataclass(frozen=True)
class Raster:
    """An open file. `read(time, depth)` decodes one plane.

    times : planes along a time axis, or unlabelled pages.
    depths : planes along Z, or separate images in one file.
    orientation : as in EXIF. A reader gives planes as stored, and `open_raster` turns them.
    others : the files besides this one that shape its pixels or their place.
    warnings : what is missing from it, for the user.
    icc, declared, jpeg_step : as in a `Scene`.
    notes : how it was read, for the user.
    duration : seconds from its first frame to the first of a file that continues it, if its
        frames are not evenly spaced.
    holds(time, depth) : whether that plane was ever written.
    pixels : how many it will decode, for the formats whose header Pillow cannot read.
    """

    read: Callable[[int, int], Plane]
    times: int = 1
    depths: int = 1
    placement: Placement = field(default_factory=Placement)
    orientation: int = 1
    others: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    rows: Rows | None = None
    icc: bytes | None = None
    declared: bytes | None = None
    jpeg_step: float = 0
    notes: tuple[str, ...] = ()
    duration: float | None = None
    holds: Callable[[int, int], bool] = lambda time, depth: True
    pixels: int = 0

    def changed(self, change: Callable[[Plane, slice], Plane]) -> "Raster":
        """With `change` made to each plane or band that is read, given its rows."""
        bands = self.rows
        return replace(
            self,
            read=lambda time, depth: change(self.read(time, depth), slice(None)),
            rows=bands and Rows(bands.shape, lambda rows: change(bands.read(rows), rows)),
        )


class Opening(NamedTuple):
    """What every reader is told.

    cleanup : closes what the reader opens, once the raster is no longer needed.
    limit : in megapixels; see `require_size`.
    streamed_limit : the same, or a higher one, for a plane that is read in bands.
    stack : the value of --stack, which says what the file's unnamed axes are.
    indices : give a palette's indices, not its colours.
    channel : of a sonar, which frequency to read; dataset : of an HDF5 file, which array.
    """

    cleanup: ExitStack
    limit: float
    streamed_limit: float
    stack: str | None
    indices: bool
    channel: int | None
    dataset: str | None


# A plane of more pixels than this is read in bands, if its format and the preset allow.
STREAMED_ABOVE = 64_000_000


def valid_in_all(*masks: Mask | None) -> Mask | None:
    """Where every mask is true. None stands for a mask that is true everywhere."""
    known = [mask for mask in masks if mask is not None]
    return reduce(np.logical_and, known) if known else None


def require_size(height: int, width: int, channels: int, limit: float) -> None:
    """Refuse, from the header alone, a plane of over `limit` megapixels of four channels."""
    if min(height, width, channels) < 1:
        raise InputError("the image has no pixels", "Export it again.")
    megapixels = height * width * max(1, channels / 4) / 1e6
    if megapixels > limit:
        bands = f" with {channels} bands" if channels > 4 else ""
        higher = f"use --max-megapixels {math.ceil(megapixels)}"
        # The Python functions have no such parameter, and no limit for arrays.
        remedy = "pass the pixels as an array" if in_python() else higher
        raise InputError(
            f"its header declares {width}x{height}{bands}, above the limit of {limit:g} megapixels",
            f"If that size is right, {remedy}.",
            option="--max-megapixels",
        )


def widened(pixels: Array, bits: int) -> Array:
    """Stretch unsigned values of so many `bits` over their type, whose top is white and opaque."""
    if pixels.dtype.kind != "u" or not bits < 8 * pixels.itemsize <= 16:
        return pixels
    levels = np.linspace(0, np.iinfo(pixels.dtype).max, 2**bits).round().astype(pixels.dtype)
    return np.asarray(levels[pixels])


def picture(stored: Array, bits: int = 16, *, premultiplied: bool = False) -> Plane:
    """Grey or colour of so many `bits`, where a second or a fourth channel is alpha."""
    pixels = widened(np.atleast_3d(stored), bits)
    if pixels.shape[2] in (2, 4):
        return split_alpha(pixels, premultiplied=premultiplied)
    return Plane(pixels)


def split_alpha(
    pixels: Array, index: int = -1, *, premultiplied: bool = False, doubtful: bool = False
) -> Plane:
    """Turn the channel `index` into the mask of visible pixels.

    It is `doubtful` in formats whose writers call any fourth band alpha.
    """
    alpha = pixels[..., index]
    visible = alpha > 0
    if not visible.any():
        return Plane(np.delete(pixels, index, axis=2), visible, alpha)
    opaque = alpha[visible].max()
    # A channel whose visible pixels are mostly not opaque holds data, not transparency.
    if 2 * np.count_nonzero(alpha == opaque) < np.count_nonzero(visible):
        return Plane(pixels) if doubtful else Plane(pixels, visible, alpha)
    # Faint pixels hold arbitrary colours, and premultiplied ones are darkened.
    valid = alpha >= opaque / (1 if premultiplied else 2)
    solid = alpha.min() >= (np.iinfo(alpha.dtype).max if alpha.dtype.kind in "iu" else opaque)
    return Plane(np.delete(pixels, index, axis=2), valid, None if solid else alpha.copy())


def tags_of(page: Any, codes: tuple[int, ...]) -> tuple[Tag, ...]:
    """Those of `codes` that a page of tifffile has."""
    found = (tag for code in codes if (tag := page.tags.get(code)) is not None)
    return tuple(
        (t.code, int(t.dtype), t.count, t.value.encode() if isinstance(t.value, str) else t.value)
        for t in found
    )


def without_nodata(pixels: Array, text: object) -> tuple[Array, Mask | None]:
    """The pixels less any dead band, and where they hold data if `text` names a nodata value."""
    try:
        nodata = float(str(text).strip("\0 ").replace(",", "."))
    except ValueError:
        return pixels, None
    if pixels.dtype.kind == "f":
        # The text is often rounded, so it matches only in the pixels' own type, and
        # the type's extreme may be written with as few as six digits.
        extreme = float(np.finfo(pixels.dtype).max)
        with np.errstate(over="ignore"):
            missing = pixels == pixels.dtype.type(nodata)
        if abs(abs(nodata) / extreme - 1) < 1e-5:
            missing |= pixels == pixels.dtype.type(np.copysign(extreme, nodata))
    else:
        missing = pixels == np.float64(nodata)
    # 0 and 255 are ordinary values in one channel, so they mean nodata only if all have them.
    if nodata in (0, 255):
        return pixels, ~missing.all(axis=2)
    dead = missing.all(axis=(0, 1))
    if dead.any() and not dead.all():
        pixels, missing = pixels[..., ~dead], missing[..., ~dead]
    return pixels, ~missing.any(axis=2)


def exif_orientation(block: bytes) -> int:
    """The orientation in an EXIF block. As in a viewer, a broken one means upright."""
    from PIL import ExifTags, Image

    exif = Image.Exif()
    try:
        exif.load(block)
        return int(exif.get(ExifTags.Base.Orientation, 1))
    except Exception:
        return 1
