"""Read PNG at its full depth. Pillow would cut 16-bit colour to 8 bits."""

import struct
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import imagecodecs
import numpy as np

from embnorm_cli.files.formats import pillow
from embnorm_cli.files.formats.png_animation import SIGNATURE, Animation
from embnorm_cli.files.raster import (
    Opening,
    Plane,
    Raster,
    damaged,
    picture,
    require_size,
    upright,
    usable_resolution,
)
from embnorm_cli.scene import Placement
from embnorm_cli.support.arrays import Array

_PALETTE, _LARGEST_PROFILE = 3, 10_000_000


def open_file(path: Path, opening: Opening) -> Raster:
    """Read `path`. An animated PNG is a stack of frames."""
    data = path.read_bytes()
    width, height = struct.unpack(">II", data[16:24])
    require_size(height, width, 1, opening.limit)
    chunks, (depth, colours) = dict(_chunks(data)), data[24:26]
    animated = int.from_bytes(chunks.get(b"acTL", b"")[:4]) > 1
    if (animated and depth < 16) or (opening.indices and colours == _PALETTE):
        return pillow.open_file(path, opening)
    orientation = pillow.exif_orientation(bytes(chunks.get(b"eXIf", b"")))
    placement = Placement()
    if len(physical := chunks.get(b"pHYs", b"")) == 9 and physical[8] == 1:
        across, down = struct.unpack(">II", physical[:8])
        resolution = usable_resolution(across / 100, down / 100, orientation)
        placement = Placement(resolution=resolution, resolution_unit=3)

    def plane(stored: Array) -> Plane:
        return picture(upright(stored, orientation))

    if not animated:
        decoded = cache(lambda: plane(np.atleast_3d(imagecodecs.png_decode(data))))
        return Raster(
            lambda time, depth: decoded(),
            placement=placement,
            orientation=orientation,
            icc=_profile(chunks.get(b"iCCP")),
        )
    animation = Animation(list(_chunks(data)), opening.limit)
    return Raster(lambda time, _: plane(animation.frame(time)), len(animation), 1, placement)


def _profile(chunk: memoryview | None) -> bytes | None:
    """The chunk holds a name, one byte and the packed profile. A broken one comes as it is."""
    if chunk is None:
        return None
    packed = bytes(chunk).partition(b"\0")[2][1:]
    try:
        return zlib.decompressobj().decompress(packed, _LARGEST_PROFILE)
    except zlib.error:
        return packed


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    position = len(SIGNATURE)
    while position + 12 <= len(data):
        length, name = struct.unpack_from(">I4s", data, position)
        if name == b"IEND":
            return
        yield name, memoryview(data)[position + 8 : position + 8 + length]
        position += length + 12
    raise damaged("it ends before its last chunk")
