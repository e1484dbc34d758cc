"""Read a page of a TIFF: check that it is whole, decode it, and say what its numbers mean.

tifffile pads what is missing with zeros, so the checks are ours.
"""

import logging
import math
import re
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffFrame, TiffPage

from embnorm_cli.files.raster import Plane, require_size, split_alpha, tags_of, without_nodata
from embnorm_cli.files.signatures import damaged
from embnorm_cli.scene import GEO_TAGS, METRES, Placement
from embnorm_cli.support.arrays import Array, Mask

logging.getLogger("tifffile").addHandler(logging.NullHandler())

NODATA = 42113
# Axes, a palette, nodata and georeferencing.
_NEEDED_TAGS = {270, 320, NODATA, *GEO_TAGS}
# tifffile's codecs misread these, or lose their nodata. The names of the fax codes 3 and 4 differ
# between its versions.
_FOR_GDAL = {COMPRESSION.CCITTRLE, 3, 4, COMPRESSION.OJPEG, COMPRESSION.LERC}
# Whether each kind is premultiplied.
_ALPHAS: dict[int, bool] = {EXTRASAMPLE.ASSOCALPHA: True, EXTRASAMPLE.UNASSALPHA: False}
_VALUES_AT_ONCE = 1 << 26
_SECONDS = {"h": 3600, "min": 60, "s": 1, "sec": 1, "ms": 1e-3, "msec": 1e-3, "µs": 1e-6}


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
    bits = key.bitspersample
    if plain and isinstance(bits, int) and 8 * sum(counts) < key.size * bits:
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


def decode_plane(page: TiffPage) -> Array:
    """As `decode`, with the rows and columns first."""
    return np.moveaxis(decode(page), (page.axes.index("Y"), page.axes.index("X")), (0, 1))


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


def interpret(stored: Array, page: TiffPage, *, indices: bool = False) -> Plane:
    """The plane that a viewer shows for `stored` (rows, columns, channels)."""
    pixels, valid = without_nodata(stored, page.tags.valueof(NODATA))
    alpha = None
    for index, meaning in enumerate(page.extrasamples, -len(page.extrasamples)):
        if meaning in _ALPHAS and pixels.shape[2] == page.samplesperpixel > 1:
            plane = split_alpha(pixels, index, premultiplied=_ALPHAS[meaning], doubtful=True)
            pixels, valid, alpha = plane.within(valid)
            break

    # ImageJ keeps a display table beside what are measured values, not indices.
    indexed = page.photometric == PHOTOMETRIC.PALETTE and not page.parent.is_imagej
    if indices and (indexed or page.parent.is_imagej):
        return Plane(pixels, valid)
    if indexed and page.colormap is not None and pixels.shape[2] == 1:
        pixels = page.colormap.T[pixels[..., 0].astype(np.uint16)]
    elif page.photometric == PHOTOMETRIC.MINISWHITE:
        pixels = -pixels if pixels.dtype.kind in "fc" else ~pixels
    elif page.photometric == PHOTOMETRIC.SEPARATED and pixels.shape[2] == 4:
        full = np.iinfo(pixels.dtype).max if pixels.dtype.kind in "iu" else 1
        paper = 1 - pixels.astype(np.float32) / full
        pixels = paper[..., :3] * paper[..., 3:]
    elif page.photometric == PHOTOMETRIC.CIELAB and pixels.dtype.kind == "u":
        signed = pixels.view(pixels.dtype.str.replace("u", "i"))
        pixels = np.dstack([pixels[..., :1], signed[..., 1:]])
    return Plane(pixels, valid, alpha)


def read_placement(tiff: TiffFile, page: TiffPage, frames: int) -> Placement:
    """Its pixel size and its times. Its place on the map is left to GDAL."""
    unit, code = None, int(page.resolutionunit)
    across = down = 0.0
    # A pixel size that cannot be read is no reason to refuse the pixels.
    with suppress(ArithmeticError, LookupError, AttributeError, TypeError, ValueError, SyntaxError):
        if "XResolution" in page.tags:
            across, down = page.resolution
        if tiff.is_imagej and (given := tiff.imagej_metadata or {}).get("unit"):
            unit = _unescaped(given["unit"])
            down *= _ratio(unit, _unescaped(given.get("yunit", unit)))
        if page.is_ome:
            pixels = ElementTree.fromstring(page.description).find(".//{*}Pixels")
            if pixels is not None and (size := pixels.get("PhysicalSizeX")):
                unit, code = pixels.get("PhysicalSizeXUnit", "µm"), 1
                across = down = 1 / float(size)
                if size := pixels.get("PhysicalSizeY"):
                    down = _ratio(unit, pixels.get("PhysicalSizeYUnit", "µm")) / float(size)
    return Placement(
        tags_of(page, GEO_TAGS),
        resolution=(across, down),
        resolution_unit=code if code in (1, 2, 3) else 1,
        unit=unit,
        moments=_moments(tiff, page, frames),
    )


def _moments(tiff: TiffFile, page: TiffPage, frames: int) -> list[float] | None:
    """ImageJ gives an interval. OME gives one too, or each plane's time."""
    with suppress(LookupError, AttributeError, TypeError, ValueError, SyntaxError):
        if page.is_ome:
            pixels: Any = ElementTree.fromstring(page.description).find(".//{*}Pixels")
            planes = (one for one in pixels.findall("{*}Plane")[::-1] if "DeltaT" in one.attrib)
            times = {int(one.get("TheT")): _seconds(one, "DeltaT") for one in planes}
            if times.keys() >= set(range(frames)):
                return [times[frame] for frame in range(frames)]
            interval = _seconds(pixels, "TimeIncrement")
        else:
            given = tiff.imagej_metadata or {}
            interval = float(given["finterval"]) * _SECONDS[_unescaped(given.get("tunit", "s"))]
        return [frame * interval for frame in range(frames)] if interval > 0 else None
    return None


def _seconds(element: Any, name: str) -> float:
    return float(element.get(name)) * _SECONDS[element.get(f"{name}Unit", "s")]


def _unescaped(unit: object) -> str:
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), str(unit))


def _ratio(unit: str, other: str) -> float:
    """How many of `other` make one `unit`; 0 if that is not known."""
    known = unit in METRES and other in METRES
    return 1 if unit == other else METRES[unit] / METRES[other] if known else 0
