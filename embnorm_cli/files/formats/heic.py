"""Read a HEIC photo at its full depth. libheif crops it and turns it upright."""

import math
from pathlib import Path

import numpy as np
import pi_heif

from embnorm_cli.errors import InputError
from embnorm_cli.files.formats.boxes import boxes_of, profile_by_codes
from embnorm_cli.files.raster import Opening, Plane, Raster, picture, require_size, widened


def open_file(path: Path, opening: Opening) -> Raster:
    """Read `path`. Thumbnails, depth maps and gain maps are skipped; other photos are slices."""
    data = path.read_bytes()
    by_codes = profile_by_codes(boxes_of(data).get(b"meta", b""))
    photos = list(pi_heif.open_heif(data, convert_hdr_to_8bit=False, hdr_to_16bit=False))
    for photo in photos:
        require_size(photo.size[1], photo.size[0], 1, opening.limit)
    icc = photos[0].info.get("icc_profile")
    if any(photo.info.get("icc_profile") != icc for photo in photos):
        raise InputError("its photos differ in colour profile", "Save each as a file of its own.")

    def read(time: int, depth: int) -> Plane:
        photo = photos[depth]
        stored = widened(np.atleast_3d(np.array(photo)), photo.info["bit_depth"])
        return picture(stored, premultiplied=photo.premultiplied_alpha)

    pixels = sum(math.prod(photo.size) for photo in photos)
    return Raster(read, depths=len(photos), icc=icc or by_codes, pixels=pixels)
