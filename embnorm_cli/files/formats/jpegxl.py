"""Read JPEG XL at its full depth. imagecodecs tells nothing of its header (ISO 18181-1)."""

from functools import cache
from pathlib import Path

import imagecodecs

from embnorm_cli.files.formats.boxed import boxes_of
from embnorm_cli.files.raster import Opening, Plane, Raster, picture, require_size
from embnorm_cli.files.signatures import damaged, unsupported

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
    """A container or a bare codestream, of one picture with or without alpha."""
    stream = data = path.read_bytes()
    if not data.startswith(_SIGNATURE):
        # The codestream is in one box, or in several that each begin with their number.
        boxes = boxes_of(data)
        stream = bytes(boxes.get(b"jxlc") or boxes.get(b"jxlp", b"")[4:])
    bits = _Bits(stream[len(_SIGNATURE) : _LONGEST])
    height, width = _size(bits)
    require_size(height, width, 1, opening.limit)
    orientation, precision, premultiplied, icc = 1, 8, False, None
    if not bits.take():  # That bit stands for the defaults.
        orientation, precision = _orientation(bits), _depth(bits)
        bits.take()  # Whether buffers of 16 bits suffice.
        premultiplied = _is_premultiplied(bits)
        bits.take()  # Whether the colours are coded as XYB.
        # The decoder does not hand over a profile. An empty one is reported wherever it is needed.
        icc = None if _is_srgb(bits) else b""

    @cache
    def read(time: int, depth: int) -> Plane:
        stored = imagecodecs.jpegxl_decode(data, keeporientation=True)
        return picture(stored, precision, premultiplied=premultiplied)

    return Raster(read, orientation=orientation, icc=icc, pixels=height * width)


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


def _orientation(bits: _Bits) -> int:
    """Read the optional fields, of which it is the first."""
    if not bits.take():
        return 1
    orientation = 1 + bits.take(3)
    if bits.take():  # The size at which to show it.
        _size(bits)
    if bits.take():  # The size of a preview.
        forms = _PREVIEW_EIGHTHS if bits.take() else _PREVIEW_SIDE
        bits.number(forms)
        if not _RATIOS[bits.take(3)]:
            bits.number(forms)
    if bits.take():
        raise unsupported("an animated JPEG XL")
    return orientation


def _size(bits: _Bits) -> tuple[int, int]:
    in_eighths = bits.take()

    def side() -> int:
        return 8 * (bits.take(5) + 1) if in_eighths else bits.number(_SIDE)

    height, ratio = side(), _RATIOS[bits.take(3)]
    return height, height * ratio[0] // ratio[1] if ratio else side()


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
