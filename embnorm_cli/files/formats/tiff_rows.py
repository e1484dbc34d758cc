"""Read a large page of a TIFF a band of rows at a time."""

from pathlib import Path

import numpy as np
from tifffile import TiffPage

from embnorm_cli.files.formats.tiff_pages import require_whole_page
from embnorm_cli.support.arrays import Array

_VALUES_AT_ONCE = 1 << 26


def read_rows(page: TiffPage, rows: slice) -> Array:
    """(rows, columns, samples) as stored. The step of `rows` thins the columns too."""
    from embnorm_cli.files import gdal

    require_whole_page(page)
    start, stop, step = rows.indices(page.imagelength)
    width, samples = page.imagewidth, page.samplesperpixel
    pixels = np.empty((len(range(start, stop, step)), -(-width // step), samples), page.dtype)
    count = max(1, _VALUES_AT_ONCE // (width * samples * step))
    with gdal.opened(Path(page.parent.filehandle.path), "GTiff", page) as dataset:
        for done in range(0, len(pixels), count):
            top = start + done * step
            band = dataset.read(window=((top, min(top + count * step, stop)), (0, width)))
            pixels[done : done + count] = band[:, ::step, ::step].transpose(1, 2, 0)
    return pixels
