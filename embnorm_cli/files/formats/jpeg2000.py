"""Read JPEG 2000 at its full depth. The decoder applies its palette and its colour profile."""

import struct
from functools import cache
from pathlib import Path

import imagecodecs
import numpy as np

from embnorm_cli.files.formats import pillow
from embnorm_cli.files.formats.boxes import boxes_of
from embnorm_cli.files.raster import (
    Opening,
    Plane,
    Raster,
    damaged,
    require_size,
    split_alpha,
    widened,
)
from embnorm_cli.scene import Placement

_START = b"\xff\x4f\xff\x51"
_CMYK = b"\x01\x00\x00\x00\x00\x00\x0c"
_ALPHA, _PREMULTIPLIED = 1, 2


def open_file(path: Path, opening: Opening) -> Raster:
    """Read `path`, which is a JP2 file or a bare codestream."""
    data = path.read_bytes()
    boxes = {b"jp2c": memoryview(data)} if data.startswith(_START) else boxes_of(data)
    stream, header = boxes.get(b"jp2c", b""), boxes_of(boxes.get(b"jp2h", b""))
    if stream[:4] != _START:
        raise damaged("it holds no codestream")
    right, bottom, left, top, bands, precision = struct.unpack_from(">4I16xHB", stream, 8)
    require_size(bottom - top, right - left, bands, opening.limit)
    if bytes(header.get(b"colr", b"")) == _CMYK:
        return pillow.open_file(path, opening)
    roles = struct.iter_unpack(">3H", header.get(b"cdef", b"")[2:])
    alphas = [(band, role) for band, role, _ in roles if role in (_ALPHA, _PREMULTIPLIED)]

    @cache
    def decoded() -> Plane:
        pixels = np.atleast_3d(imagecodecs.jpeg2k_decode(data, planar=False))
        # Other bands hold measurements, which keep their values. A palette has its own depth.
        if (bands == 3 or alphas) and b"pclr" not in header:
            pixels = widened(pixels, precision + 1)
        if not alphas:
            return Plane(pixels)
        band, role = alphas[0]
        return split_alpha(pixels, band, premultiplied=role == _PREMULTIPLIED, doubtful=True)

    placement = Placement()
    # GeoJP2 keeps its place in the first kind of box, and GMLJP2 in the second.
    if boxes.keys() & {b"uuid", b"asoc"}:
        from embnorm_cli.files import gdal

        with gdal.opened(path, "JP2OpenJPEG") as dataset:
            placement = gdal.placed(dataset, placement)
    return Raster(lambda time, depth: decoded(), placement=placement)
