"""Read PGM and PPM at their full depth. Pillow would cut 16-bit colour to 8 bits."""

import re
from pathlib import Path

import numpy as np

from embnorm_cli.files.formats import pillow
from embnorm_cli.files.raster import Opening, Plane, Raster, damaged, require_size

_HEADER = re.compile(rb"\s*P([2356])" + rb"(?:\s|#[^\r\n]*+)++(\d+)" * 3 + rb"\s")


def open_file(path: Path, opening: Opening) -> Raster:
    """Read `path`. Images that follow each other in the file are frames."""
    data = path.read_bytes()
    if data[:2] in (b"P1", b"P4"):  # One bit a pixel.
        return pillow.open_file(path, opening)
    header = _HEADER.match(data)
    if header is None:
        raise damaged("its header is incomplete")
    form, width, height, brightest = map(int, header.groups())
    channels = 3 if form in (3, 6) else 1
    require_size(height, width, channels, opening.limit)
    count, frames = height * width * channels, []
    if form in (2, 3):
        words = re.sub(rb"#[^\r\n]*", b"", data[header.end() :]).split()
        frames.append(np.array(words[:count]).astype(np.uint16))
    else:
        dtype = np.dtype(">u2" if brightest > 255 else "u1")
        while header is not None:
            if header.groups()[:3] != tuple(b"%d" % n for n in (form, width, height)) and frames:
                raise damaged("its images differ in size")
            frames.append(np.frombuffer(data, dtype, count, header.end()))
            header = _HEADER.match(data, header.end() + count * dtype.itemsize)
    return Raster(lambda time, _: Plane(frames[time].reshape(height, width, -1)), len(frames))
