"""Read JPEG XL at its full depth."""

from functools import cache
from pathlib import Path

import imagecodecs
import numpy as np

from embnorm_cli.files.formats.boxes import boxes_of
from embnorm_cli.files.formats.jpegxl_header import SIGNATURE, header_of
from embnorm_cli.files.raster import (
    Opening,
    Plane,
    Raster,
    picture,
    require_size,
    upright,
    widened,
)


def open_file(path: Path, opening: Opening) -> Raster:
    """Read `path`, which is a container or a bare codestream."""
    data = path.read_bytes()
    header = header_of(data if data.startswith(SIGNATURE) else _codestream(data))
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
