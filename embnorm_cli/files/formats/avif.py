"""Read AVIF at its full depth. Pillow knows its orientation and profile, but gives only 8 bits."""

import re
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np

from embnorm_cli.files.formats import pillow
from embnorm_cli.files.formats.boxes import boxes_of, profile_by_codes
from embnorm_cli.files.raster import Opening, Plane, Raster, picture, upright, widened

# The third byte of the codec's configuration has a flag for over 8 bits, and one for 12.
_CONFIGURATION, _DEEP, _TWELVE_BITS = rb"av1C\x81.(.)", 0x40, 0x20


def open_file(path: Path, opening: Opening) -> Raster:
    """Read `path`. An animation is a stack of frames."""
    data = path.read_bytes()
    boxes = boxes_of(data)
    description = b"".join(boxes.get(name, b"") for name in (b"meta", b"moov"))
    raster = pillow.open_file(path, opening)
    raster = replace(raster, icc=raster.icc or profile_by_codes(description))
    flags = [byte[0] for byte in re.findall(_CONFIGURATION, description, re.S) if byte[0] & _DEEP]
    if not flags:
        return raster
    bits = 12 if flags[0] & _TWELVE_BITS else 10

    def read(time: int, depth: int) -> Plane:
        stored = np.atleast_3d(imagecodecs.avif_decode(data, time))
        return picture(upright(widened(stored, bits), raster.orientation))

    return replace(raster, read=read)
