"""Check that a TIFF is whole, and decode its pages. tifffile pads what is missing with zeros."""

import logging
import math
import struct
from pathlib import Path

import numpy as np
from tifffile import COMPRESSION, TiffFile, TiffFrame, TiffPage

from embnorm_cli.files.raster import damaged, require_size
from embnorm_cli.scene import GEO_TAGS
from embnorm_cli.support.arrays import Array, Mask

logging.getLogger("tifffile").addHandler(logging.NullHandler())

# Axes, a palette, nodata and georeferencing.
_NEEDED_TAGS = {270, 320, 42113, *GEO_TAGS}
# By number, as their names differ between versions of tifffile.
_FAX_CODES = (3, 4)
# tifffile's codecs misread these, or lose their nodata.
_FOR_GDAL = {
    COMPRESSION.CCITTRLE, *map(COMPRESSION, _FAX_CODES), COMPRESSION.OJPEG,
    COMPRESSION.LERC,
}  # fmt: skip


def require_whole_directory(tiff: TiffFile) -> None:
    """Refuse a file whose chain of pages breaks off, or whose first page has lost a tag."""
    if not len(tiff.pages):
        raise damaged("it has no page")
    form, file, first = tiff.tiff, tiff.filehandle, tiff.pages.first

    def numbers(offset: int, layout: str) -> tuple[int, ...]:
        file.seek(offset)
        return struct.unpack(layout, file.read(struct.calcsize(layout)))

    last = tiff.pages.next_page_offset
    if last is None or last + form.offsetsize > file.size or numbers(last, form.offsetformat)[0]:
        raise damaged(f"it breaks off after page {len(tiff.pages)}")
    (count,) = numbers(first.offset, form.tagnoformat)
    for i in range(count):
        (code,) = numbers(first.offset + form.tagnosize + i * form.tagsize, f"{tiff.byteorder}H")
        if code in _NEEDED_TAGS and code not in first.tags:
            raise damaged(f"its tag {code} lies beyond the end of the file")


def require_small_page(page: TiffPage, limit: float) -> None:
    """Refuse a page, or a tile of it, that declares too many pixels."""
    require_size(page.imagelength, page.imagewidth, page.samplesperpixel, limit)
    require_size(1, math.prod(page.chunks), 1, 4 * max(limit, 1))


def require_whole_page(page: TiffPage | TiffFrame) -> None:
    """Refuse a page whose strips or tiles are not all there."""
    key, counts = page.keyframe, page.databytecounts
    assert key is not None
    ends = (start + count for start, count in zip(page.dataoffsets, counts, strict=False))
    if max(ends, default=0) > page.parent.filehandle.size:
        raise damaged("its pixels end beyond the end of the file")
    if min(len(counts), len(page.dataoffsets)) < math.prod(key.chunked):
        raise damaged("a page lists too few strips")
    plain = key.compression == COMPRESSION.NONE and not key.is_subsampled and all(counts)
    if (
        plain
        and isinstance(key.bitspersample, int)
        and 8 * sum(counts) < key.size * key.bitspersample
    ):
        raise damaged("a page holds too few bytes")


def needs_gdal(page: TiffPage | TiffFrame) -> bool:
    """Whether GDAL must decode the page: for its codec, or since absent tiles mean nodata."""
    assert page.keyframe is not None
    return page.keyframe.compression in _FOR_GDAL or not all(page.databytecounts)


def written_area(page: TiffPage | TiffFrame, rows: slice = slice(None)) -> Mask:
    """Where any band has a strip or tile. The step of `rows` thins the columns too."""
    key = page.keyframe
    assert key is not None
    height, width = key.imagelength, key.imagewidth
    down, across = (key.tilelength, key.tilewidth) if key.is_tiled else (key.rowsperstrip, width)
    counts = np.array(page.databytecounts[: math.prod(key.chunked)])
    grid = counts.reshape(-1, -(-height // down), -(-width // across)).any(axis=0)
    places = np.ix_(np.arange(height)[rows] // down, np.arange(width)[:: rows.step] // across)
    return np.asarray(grid)[places]


def decode(page: TiffPage | TiffFrame) -> Array:
    """The page's numbers as stored, in its own shape."""
    require_whole_page(page)
    if not needs_gdal(page):
        return page.asarray()

    from embnorm_cli.files import gdal

    key = page.keyframe
    assert key is not None
    with gdal.opened(Path(page.parent.filehandle.path), "GTiff", page) as dataset:
        pixels = dataset.read() if key.axes.startswith("S") else gdal.pixels_of(dataset)
    return pixels.astype(key.dtype, copy=False).reshape(key.shape)
