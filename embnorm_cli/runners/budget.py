"""Guess from a file's header how much memory its job will take."""

import logging
import math
import warnings
from pathlib import Path

from PIL import Image

from embnorm_cli.readers.beside import head_of
from embnorm_cli.readers.formats import image_format

# A worker's libraries; a pixel with its heatmap, mask and overlay; and a value as it is read.
_BASE, _PER_PIXEL, _PER_VALUE = 600e6, 14, 4
# What a byte of the file may become, where frames or bands hide behind the first page.
_PER_BYTE = 20
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "WEBP", "GIF", "PPM", "AVIF", "JPEG2000")


def memory_needed(path: Path) -> float:
    """In bytes. A small file can hold a huge image."""
    size = decoded = 0
    Image.MAX_IMAGE_PIXELS = None
    try:
        size = path.stat().st_size
        if path.is_file():
            with (
                warnings.catch_warnings(action="ignore"),
                Image.open(path, formats=_FORMATS) as image,
            ):
                decoded = (
                    image.width * image.height * (_PER_PIXEL + _PER_VALUE * len(image.getbands()))
                )
    except Exception:  # The job itself will say what is wrong, if anything is.
        decoded = _pixels(path) * (_PER_PIXEL + 4 * _PER_VALUE)
    return _BASE + max(decoded, _PER_BYTE * size)


def _pixels(path: Path) -> int:
    """Pillow opens neither HEIC nor JPEG XL, nor a TIFF of float64 or of many bands."""
    import tifffile

    from embnorm_cli.readers.read import open_raster

    logging.getLogger("tifffile").addHandler(logging.NullHandler())
    try:
        if (form := image_format(head_of(path))) and form.name in ("HEIC", "JPEG XL"):
            with open_raster(path, limit=math.inf) as raster:
                return raster.pixels
        with tifffile.TiffFile(path) as tiff:
            return int(tiff.pages.first.size)
    except Exception:
        return 0
