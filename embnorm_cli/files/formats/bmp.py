"""Read BMP. Pillow knows only the usual orders of bit fields."""

import struct
from pathlib import Path

import numpy as np

from embnorm_cli.files.formats import pillow
from embnorm_cli.files.raster import Opening, Raster, picture, require_size

_BIT_FIELDS, _HEADER_WITH_ALPHA = 3, 56


def open_file(path: Path, opening: Opening) -> Raster:
    try:
        return pillow.open_file(path, opening)
    except OSError:
        data = path.read_bytes()
        start, header, width, height, _, bits, packing = struct.unpack_from("<IIiiHHI", data, 10)
        if packing != _BIT_FIELDS or bits not in (16, 32):
            raise
    require_size(abs(height), width, 1, opening.limit)
    size, stride = bits // 8, (width * bits + 31) // 32 * 4
    words = np.ndarray((abs(height), width), f"<u{size}", data, start, (stride, size))
    masks = struct.unpack_from("<4I" if header >= _HEADER_WITH_ALPHA else "<3I", data, 54)
    masks = masks if masks[-1] else masks[:3]
    shares = np.dstack([(words & mask) / np.float32(mask or 1) for mask in masks])
    pixels = np.rint(255 * shares).astype(np.uint8)[:: -1 if height > 0 else 1]
    return Raster(lambda time, depth: picture(pixels))
