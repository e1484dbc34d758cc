"""Open any image by its content, and turn every failure into one clear line."""

import logging
import re
import stat
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np

from embnorm_cli.errors import EmbnormError, InputError, spelled
from embnorm_cli.files.raster import (
    Opening,
    Plane,
    Raster,
    Rows,
    damaged,
    misplaced,
    unsupported,
    upright,
)
from embnorm_cli.files.signatures import (
    FORMAT_NAMES,
    HEAD_BYTES,
    IMAGE_SUFFIXES,
    MAX_MEGAPIXELS,
    MAX_STREAMED,
    Format,
    behind_user_block,
    envi_header,
    head_of,
    image_format,
    mask_file,
    placing_files,
    unreadable,
)
from embnorm_cli.subjects import provided
from embnorm_cli.support.arrays import Array, Mask

# It warns of harmless things, such as an interlaced PNG.
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())
_UNSUPPORTED = re.compile(
    r"unsupported|not supported|not implemented|not configured|missing codec|requires the"
    r"|not a known compression|cannot decompress|could not import",
    re.I,
)


@contextmanager
def open_raster(
    path: Path,
    *,
    limit: float | None = None,
    stack: str | None = None,
    indices: bool = False,
    channel: int | None = None,
    dataset: str | None = None,
) -> Iterator[Raster]:
    """Open `path`. The options are as in `Opening`."""
    with ExitStack() as cleanup:
        limits = limit or MAX_MEGAPIXELS, limit or MAX_STREAMED
        opening = Opening(cleanup, *limits, stack, indices, channel, dataset)
        with _plain_errors():
            raster = _open(path, opening)

        def read(time: int, depth: int) -> Plane:
            with _plain_errors():
                return raster.read(time, depth)

        def read_rows(rows: slice) -> Plane:
            assert raster.rows
            with reading, _plain_errors():
                return raster.rows.read(rows)

        reading = threading.Lock()
        yield replace(raster, read=read, rows=raster.rows and raster.rows._replace(read=read_rows))


def _open(path: Path, opening: Opening) -> Raster:
    """By its format's reader, with what the files beside it add."""
    form = _identify(path)
    if opening.dataset is not None and form.name != "HDF5":
        raise misplaced(f"{spelled('--dataset')} applies to HDF5 and NWB files alone", "--dataset")
    reader = provided("reader", form.name) or import_module(f"{__package__}.formats.{form.reader}")
    raster: Raster = reader.open_file(path, opening)
    if form.name == "ENVI":
        return raster
    placing = placing_files(path) if form.driver else []
    if placing or raster.placement.geo_tags:  # GDAL is loaded only for an image that has a place.
        raster = _placed(raster, path, form, placing)
    mask = mask_file(path)
    return _masked(raster, mask, opening) if mask else raster


def _identify(path: Path) -> Format:
    if not stat.S_ISREG(path.stat().st_mode):
        raise InputError("this is not a regular file", "Give the path of an image file.")
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    # Raw data may start with any bytes, a signature too.
    raw = path.suffix.lower() not in IMAGE_SUFFIXES and envi_header(path)
    if form := image_format(head_of(raw) if raw else head) or behind_user_block(path):
        return form
    if not head:
        raise InputError("the file is empty", "Copy or export it again.")
    if re.match(rb"version https://(git-lfs|hawser)", head):
        raise InputError("this is a Git LFS pointer, not the image", "Run `git lfs pull`.")
    if head.startswith(b"MATLAB 7.3"):
        raise damaged("no HDF5 data follow its MATLAB header")
    if head.startswith(b"MATLAB 5.0"):
        raise InputError("this MATLAB file is older than version 7.3", "Save it with -v7.3.")
    raise InputError("this is not an image in a format that embnorm reads", f"Use {FORMAT_NAMES}.")


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (EmbnormError, MemoryError):
        raise
    except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
        raise unreadable(error) from None
    # Decoders raise every kind of exception on bytes that they do not expect.
    except Exception as error:
        text = str(error.__cause__ or error) or type(error).__name__
        if text.startswith("cannot identify image"):
            raise unsupported("a rare variant, or a header that is cut short") from None
        unknown = isinstance(error, NotImplementedError) or _UNSUPPORTED.search(text)
        raise (unsupported if unknown else damaged)(text) from None


def _placed(raster: Raster, path: Path, form: Format, placing: list[Path]) -> Raster:
    from rasterio.errors import CRSError, RasterioError

    from embnorm_cli.files import gdal

    raster, nodata = replace(raster, others=(*raster.others, *placing)), None
    worlds = [one.name for one in placing if one.suffix.lower() != ".xml"]
    try:
        with gdal.opened(path, form.driver) as dataset:
            placement = gdal.placed(
                dataset, raster.placement, raster.orientation, own_tags=not placing
            )
            nodata = dataset.nodata if len(worlds) < len(placing) else None
        doubt = f"{worlds[0]} holds no place" if worlds and not placement.affine else None
    except (RasterioError, CRSError, UnicodeError) as error:
        placement, doubt = raster.placement, f"GDAL cannot read it ({error})"
    said = (f"{doubt}, so it has no map position.",) if doubt else ()
    raster = replace(raster, placement=placement, warnings=raster.warnings + said)
    if nodata is None:
        return raster
    return _less(raster, lambda pixels, rows: (pixels != nodata).any(axis=2))


def _masked(raster: Raster, path: Path, opening: Opening) -> Raster:
    """The mask is read by our own reader, and only if it is a TIFF."""
    from embnorm_cli.files.formats import tiff

    form = image_format(head_of(path))
    if form is None or form.name != "TIFF":
        raise InputError(f"its mask {path.name} is not a TIFF", "Make it again, or remove it.")
    mask = tiff.open_file(path, opening._replace(indices=True))
    whole = cache(lambda: upright(mask.read(0, 0).pixels, raster.orientation))

    def shown(pixels: Array, rows: slice | None) -> Mask:
        if rows is None:
            stored = whole()
        else:
            stored = mask.rows.read(rows).pixels if mask.rows else whole()[rows, :: rows.step]
        if stored.shape[:2] != pixels.shape[:2]:
            raise InputError(
                f"its mask {path.name} has another size", "Make it again, or remove it."
            )
        return np.asarray(stored.all(axis=2))

    return _less(replace(raster, others=(*raster.others, path)), shown)


def _less(raster: Raster, shown: Callable[[Array, slice | None], Mask]) -> Raster:
    """The raster with only the pixels valid that `shown` marks, in a plane or a band of rows."""

    def less(plane: Plane, rows: slice | None) -> Plane:
        return plane.within(shown(plane.pixels, rows))

    bands = raster.rows
    return replace(
        raster,
        read=lambda time, depth: less(raster.read(time, depth), None),
        rows=bands and Rows(bands.shape, lambda rows: less(bands.read(rows), rows)),
    )
