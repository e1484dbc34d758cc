"""Read AVIF, HEIC and JPEG 2000 at their full depth. Their container is a row of named boxes."""

import math
import re
import struct
from dataclasses import replace
from functools import cache
from pathlib import Path

import imagecodecs
import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.files.formats import pillow
from embnorm_cli.files.raster import (
    Opening,
    Plane,
    Raster,
    picture,
    require_size,
    split_alpha,
    widened,
)
from embnorm_cli.files.signatures import damaged
from embnorm_cli.scene import Placement

# The codes of primaries and of a curve: sRGB's, video's, which is nearly the same, or none.
_SRGB_CODES = rb"\0[\x01\x02]\0[\x01\x02\x06\x0d]"
# The third byte of AV1's configuration has a flag for over 8 bits, and one for 12.
_CONFIGURATION, _DEEP, _TWELVE_BITS = rb"av1C\x81.(.)", 0x40, 0x20
_CODESTREAM, _CMYK = b"\xff\x4f\xff\x51", b"\x01\x00\x00\x00\x00\x00\x0c"
_ALPHA, _PREMULTIPLIED = 1, 2


def boxes_of(data: bytes | memoryview) -> dict[bytes, memoryview]:
    """The content of the first box of each name. A box that is cut short is refused."""
    boxes: dict[bytes, memoryview] = {}
    position = 0
    while position + 8 <= len(data):
        (length, name), header = struct.unpack_from(">I4s", data, position), 8
        if not name.isascii() or not name.decode().isprintable():
            break  # Phones append data of their own.
        if length == 1:
            (length,), header = struct.unpack_from(">Q", data, position + 8), 16
        end = position + length if length else len(data)
        if not position + header <= end <= len(data):
            raise damaged(f"its box {name.decode().strip()} is not whole")
        boxes.setdefault(name, memoryview(data)[position + header : end])
        position = end
    return boxes


def _profile_by_codes(description: bytes | memoryview) -> bytes | None:
    """The profile of an AVIF or HEIC that has none, from its box "meta".

    If codes there name other colours than sRGB, it is empty, and is reported where it is needed.
    """
    codes = re.search(rb"colrnclx(.{4})", description, re.S)
    return b"" if codes and not re.match(_SRGB_CODES, codes[1]) else None


def open_avif(path: Path, opening: Opening) -> Raster:
    """Pillow knows its frames, its orientation and its profile, but gives only 8 bits."""
    boxes = boxes_of(data := path.read_bytes())
    description = b"".join(boxes.get(name, b"") for name in (b"meta", b"moov"))
    raster = pillow.open_file(path, opening)
    raster = replace(raster, icc=raster.icc or _profile_by_codes(description))
    flags = [byte[0] for byte in re.findall(_CONFIGURATION, description, re.S) if byte[0] & _DEEP]
    if not flags:
        return raster
    bits = 12 if flags[0] & _TWELVE_BITS else 10
    return replace(raster, read=lambda time, _: picture(imagecodecs.avif_decode(data, time), bits))


def open_heic(path: Path, opening: Opening) -> Raster:
    """Its photos are slices. libheif crops and turns them, and skips thumbnails and other maps."""
    import pi_heif

    data = path.read_bytes()
    by_codes = _profile_by_codes(boxes_of(data).get(b"meta", b""))
    photos = list(pi_heif.open_heif(data, convert_hdr_to_8bit=False, hdr_to_16bit=False))
    icc = photos[0].info.get("icc_profile")
    for photo in photos:
        require_size(photo.size[1], photo.size[0], 1, opening.limit)
    if any(photo.info.get("icc_profile") != icc for photo in photos):
        raise InputError("its photos differ in colour profile", "Save each as a file of its own.")

    def read(time: int, depth: int) -> Plane:
        one = photos[depth]
        return picture(np.array(one), one.info["bit_depth"], premultiplied=one.premultiplied_alpha)

    pixels = sum(math.prod(photo.size) for photo in photos)
    return Raster(read, depths=len(photos), icc=icc or by_codes, pixels=pixels)


def open_jp2(path: Path, opening: Opening) -> Raster:
    """A JP2 file or a bare codestream. The decoder applies its palette and its colour profile."""
    data = path.read_bytes()
    boxes = {b"jp2c": memoryview(data)} if data.startswith(_CODESTREAM) else boxes_of(data)
    stream, header = boxes.get(b"jp2c", b""), boxes_of(boxes.get(b"jp2h", b""))
    if stream[:4] != _CODESTREAM:
        raise damaged("it holds no codestream")
    right, bottom, left, top, bands, precision = struct.unpack_from(">4I16xHB", stream, 8)
    require_size(bottom - top, right - left, bands, opening.limit)
    if bytes(header.get(b"colr", b"")) == _CMYK:
        return pillow.open_file(path, opening)
    roles = struct.iter_unpack(">3H", header.get(b"cdef", b"")[2:])
    alphas = [(band, role) for band, role, _ in roles if role in (_ALPHA, _PREMULTIPLIED)]

    @cache
    def read(time: int, depth: int) -> Plane:
        pixels = np.atleast_3d(imagecodecs.jpeg2k_decode(data, planar=False))
        # Other bands hold measurements, which keep their values. A palette has its own depth.
        if (bands == 3 or alphas) and b"pclr" not in header:
            pixels = widened(pixels, precision + 1)
        if not alphas:
            return Plane(pixels)
        band, role = alphas[0]
        return split_alpha(pixels, band, premultiplied=role == _PREMULTIPLIED, doubtful=True)

    # GeoJP2 keeps its place in the first kind of box, and GMLJP2 in the second.
    if not boxes.keys() & {b"uuid", b"asoc"}:
        return Raster(read)
    from embnorm_cli.files import gdal

    with gdal.opened(path, "JP2OpenJPEG") as dataset:
        return Raster(read, placement=gdal.placed(dataset, Placement()))
