"""Read PNG at its full depth. Pillow would cut 16-bit colour to 8 bits."""

import struct
from collections.abc import Iterator
from pathlib import Path

import imagecodecs
import numpy as np

from embnorm_cli.files.placement import Placement, usable_resolution
from embnorm_cli.files.raster import (
    Opening,
    Plane,
    Raster,
    damaged,
    require_size,
    split_alpha,
    still,
    upright,
)
from embnorm_cli.files.readers import pillow

SIGNATURE = b"\x89PNG\r\n\x1a\n"


def open_file(path: Path, opening: Opening) -> Raster:
    """Read `path`. An animated PNG is a stack of frames."""
    data = path.read_bytes()
    width, height = struct.unpack(">II", data[16:24])
    require_size(height, width, 1, opening.limit)
    chunks = dict(_chunks(data))
    if b"acTL" in chunks and int.from_bytes(chunks[b"acTL"][:4]) > 1:
        return pillow.open_file(path, opening)
    orientation = pillow.exif_orientation(bytes(chunks.get(b"eXIf", b"")))
    pixels = upright(np.atleast_3d(imagecodecs.png_decode(data)), orientation)
    placement = Placement()
    if len(physical := chunks.get(b"pHYs", b"")) == 9 and physical[8] == 1:
        across, down = struct.unpack(">II", physical[:8])
        resolution = usable_resolution(across / 100, down / 100, orientation)
        placement = Placement(resolution=resolution, resolution_unit=3)
    return still(split_alpha(pixels) if pixels.shape[2] in (2, 4) else Plane(pixels), placement)


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    position = len(SIGNATURE)
    while position + 12 <= len(data):
        length, name = struct.unpack_from(">I4s", data, position)
        if name == b"IEND":
            return
        yield name, memoryview(data)[position + 8 : position + 8 + length]
        position += length + 12
    raise damaged("it ends before its last chunk")
