"""Read JPEG XL at its full depth."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np

from embnorm_cli.files.formats.boxes import boxes_of
from embnorm_cli.files.raster import (
    Opening,
    Plane,
    Raster,
    damaged,
    picture,
    require_size,
    unsupported,
    upright,
    widened,
)

_SIGNATURE = b"\xff\x0a"
_LONGEST = 2048
_RATIOS = (None, (1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
# Each form of a number is an offset and a count of bits. Two bits pick one of four forms.
Forms = tuple[tuple[int, int], ...]
_SIDE: Forms = ((1, 9), (1, 13), (1, 18), (1, 30))
_PREVIEW_SIDE: Forms = ((1, 6), (65, 8), (321, 10), (1345, 12))
_PREVIEW_EIGHTHS: Forms = ((16, 0), (32, 0), (1, 5), (33, 9))
_INTEGER_BITS: Forms = ((8, 0), (10, 0), (12, 0), (1, 6))
_FLOAT_BITS: Forms = ((32, 0), (16, 0), (24, 0), (1, 6))
_EXTRA_CHANNELS: Forms = ((0, 0), (1, 0), (2, 4), (1, 12))
_SHIFT: Forms = ((0, 0), (3, 0), (4, 0), (1, 3))
_NAME_LENGTH: Forms = ((0, 0), (0, 4), (16, 5), (48, 10))
_CHOICE: Forms = ((0, 0), (1, 0), (2, 4), (18, 6))
_ALPHA, _GREY, _D65, _SRGB_PRIMARIES, _SRGB_CURVE = 0, 1, 1, 1, 13


def open_file(path: Path, opening: Opening) -> Raster:
    """Read `path`, which is a container or a bare codestream."""
    data = path.read_bytes()
    header = _header_of(data if data.startswith(_SIGNATURE) else _codestream(data))
    require_size(header.height, header.width, 1, opening.limit)

    @cache
    def decoded() -> Plane:
        stored = np.atleast_3d(imagecodecs.jpegxl_decode(data, keeporientation=True))
        pixels = upright(widened(stored, header.bits), header.orientation)
        return picture(pixels, premultiplied=header.premultiplied)

    # The decoder does not hand over a profile. An empty one is reported wherever it is needed.
    icc = None if header.is_srgb else b""
    return Raster(
        lambda time, depth: decoded(),
        orientation=header.orientation,
        icc=icc,
        pixels=header.height * header.width,
    )


def _codestream(container: bytes) -> bytes:
    """Its start. It is in one box, or in several that each begin with their number."""
    boxes = boxes_of(container)
    return bytes(boxes.get(b"jxlc") or boxes.get(b"jxlp", b"")[4:])


class Header(NamedTuple):
    """What a codestream says of itself (ISO 18181-1). imagecodecs tells nothing before it decodes.

    The sides are as stored, before `orientation` turns them.
    """

    height: int
    width: int
    orientation: int = 1
    bits: int = 8
    premultiplied: bool = False
    is_srgb: bool = True


class _Bits:
    """Fields are packed from the lowest bit of each byte up."""

    def __init__(self, data: bytes) -> None:
        self._rest, self._left = int.from_bytes(data, "little"), 8 * len(data)

    def take(self, count: int = 1) -> int:
        if count > self._left:
            raise damaged("it ends within its header")
        self._rest, value = divmod(self._rest, 1 << count)
        self._left -= count
        return value

    def number(self, forms: Forms) -> int:
        offset, count = forms[self.take(2)]
        return offset + self.take(count)


def _header_of(stream: bytes) -> Header:
    """Refuse what is more than one picture with or without alpha."""
    bits = _Bits(stream[len(_SIGNATURE) : _LONGEST])
    height, width = _size(bits)
    if bits.take():  # All else has its default.
        return Header(height, width)
    orientation = 1
    if bits.take():
        orientation += bits.take(3)
        if bits.take():  # The size at which to show it.
            _size(bits)
        if bits.take():
            _skip_preview(bits)
        if bits.take():
            raise unsupported("an animated JPEG XL")
    depth = _depth(bits)
    bits.take()  # Whether buffers of 16 bits suffice.
    premultiplied = _is_premultiplied(bits)
    bits.take()  # Whether the colours are coded as XYB.
    return Header(height, width, orientation, depth, premultiplied, _is_srgb(bits))


def _size(bits: _Bits) -> tuple[int, int]:
    in_eighths = bits.take()

    def side() -> int:
        return 8 * (bits.take(5) + 1) if in_eighths else bits.number(_SIDE)

    height, ratio = side(), _RATIOS[bits.take(3)]
    return height, height * ratio[0] // ratio[1] if ratio else side()


def _skip_preview(bits: _Bits) -> None:
    forms = _PREVIEW_EIGHTHS if bits.take() else _PREVIEW_SIDE
    bits.number(forms)
    if not _RATIOS[bits.take(3)]:
        bits.number(forms)


def _depth(bits: _Bits) -> int:
    if not bits.take():
        return bits.number(_INTEGER_BITS)
    depth = bits.number(_FLOAT_BITS)
    bits.take(4)  # The bits of the exponent.
    return depth


def _is_premultiplied(bits: _Bits) -> bool:
    """Read the extra channels, of which there may be one: alpha."""
    count = bits.number(_EXTRA_CHANNELS)
    if count == 0 or (count == 1 and bits.take()):  # That bit stands for plain alpha.
        return False
    if count > 1 or bits.number(_CHOICE) != _ALPHA:
        raise unsupported("a JPEG XL with other channels than colour and alpha")
    _depth(bits)
    bits.number(_SHIFT)
    bits.take(8 * bits.number(_NAME_LENGTH))
    return bool(bits.take())


def _is_srgb(bits: _Bits) -> bool:
    if bits.take():  # The default.
        return True
    has_profile, space = bits.take(), bits.number(_CHOICE)
    if has_profile or bits.number(_CHOICE) != _D65:
        return False
    if space != _GREY and bits.number(_CHOICE) != _SRGB_PRIMARIES:
        return False
    has_gamma = bits.take()
    return not has_gamma and bits.number(_CHOICE) == _SRGB_CURVE
