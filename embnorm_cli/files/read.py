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
from pathlib import Path
from pkgutil import resolve_name

import numpy as np

from embnorm_cli.errors import EmbnormError, InputError, spelled
from embnorm_cli.files import signatures
from embnorm_cli.files.raster import Opening, Plane, Raster, Rows
from embnorm_cli.files.signatures import Format, damaged, head_of, image_format, unsupported
from embnorm_cli.subjects import provided
from embnorm_cli.support.arrays import Array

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
    lock = threading.Lock()

    def guarded(read: Callable[..., Plane]) -> Callable[..., Plane]:
        def call(*place: object) -> Plane:
            with lock, _plain_errors():
                return read(*place)

        return call

    with ExitStack() as cleanup:
        limits = limit or signatures.MAX_MEGAPIXELS, limit or signatures.MAX_STREAMED
        with _plain_errors():
            raster = _open(path, Opening(cleanup, *limits, stack, indices, channel, dataset))
        rows = raster.rows and Rows(raster.rows.shape, guarded(raster.rows.read))
        yield replace(raster, read=guarded(raster.read), rows=rows)


def _open(path: Path, opening: Opening) -> Raster:
    """By its format's reader, with what the files beside it add, and turned upright."""
    form = _identify(path)
    if opening.dataset is not None and form.name != "HDF5":
        cause = f"{spelled('--dataset')} applies to HDF5 and NWB files alone"
        raise InputError(cause, "Leave it out.", option="--dataset")
    reader = provided("reader", form.name) or resolve_name(f"{__package__}.formats.{form.reader}")
    raster: Raster = reader(path, opening)
    if form.name == "ENVI":
        return raster
    if not 1 <= raster.orientation <= 8:  # As in a viewer, that means upright.
        raster = replace(raster, orientation=1)
    placing = signatures.placing_files(path) if form.driver else []
    if placing or raster.placement.geo_tags:  # GDAL is loaded only for an image that has a place.
        raster = _placed(raster, path, form, placing)
    if mask := signatures.mask_file(path):
        raster = _masked(raster, mask, opening)
    return _upright(raster)


def _upright(raster: Raster) -> Raster:
    """With its planes and its resolution turned. A resolution that no TIFF can hold is dropped."""
    orientation, resolution = raster.orientation, raster.placement.resolution

    def turned(array: Array | None) -> Array | None:
        if array is None:
            return None
        array = array.swapaxes(0, 1) if orientation >= 5 else array
        array = array[:, ::-1] if orientation in (2, 3, 6, 7) else array
        return array[::-1] if orientation in (3, 4, 7, 8) else array

    if not (resolution and all(1e-9 < value < 4e9 for value in resolution)):
        resolution = None
    elif orientation >= 5:
        resolution = resolution[1], resolution[0]
    raster = replace(raster, placement=replace(raster.placement, resolution=resolution))
    return raster.changed(lambda plane, _: Plane._make(map(turned, plane)))


def _identify(path: Path) -> Format:
    if not stat.S_ISREG(path.stat().st_mode):
        raise InputError("this is not a regular file", "Give the path of an image file.")
    with path.open("rb") as file:
        head = file.read(signatures.HEAD_BYTES)
    # Raw data may start with any bytes, a signature too.
    raw = path.suffix.lower() not in signatures.IMAGE_SUFFIXES and signatures.envi_header(path)
    if form := image_format(head_of(raw) if raw else head) or signatures.behind_user_block(path):
        return form
    if not head:
        raise InputError("the file is empty", "Copy or export it again.")
    if re.match(rb"version https://(git-lfs|hawser)", head):
        raise InputError("this is a Git LFS pointer, not the image", "Run `git lfs pull`.")
    if head.startswith(b"MATLAB 7.3"):
        raise damaged("no HDF5 data follow its MATLAB header")
    if head.startswith(b"MATLAB 5.0"):
        raise InputError("this MATLAB file is older than version 7.3", "Save it with -v7.3.")
    *names, last = (form.name for form in signatures.FORMATS)
    way_out = f"Use {', '.join(names)} or {last}."
    raise InputError("this is not an image in a format that embnorm reads", way_out)


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (EmbnormError, MemoryError):
        raise
    except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
        raise signatures.unreadable(error) from None
    # Decoders raise every kind of exception on bytes that they do not expect.
    except Exception as error:
        text = str(error.__cause__ or error) or type(error).__name__
        if text.startswith("cannot identify image"):
            raise unsupported("a rare variant, or a header that is cut short") from None
        unknown = isinstance(error, NotImplementedError) or _UNSUPPORTED.search(text)
        detail = " ".join(text.split())[:160].rstrip(".")
        raise (unsupported if unknown else damaged)(detail) from None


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
    return raster.changed(lambda plane, _: plane.within((plane.pixels != nodata).any(axis=2)))


def _masked(raster: Raster, path: Path, opening: Opening) -> Raster:
    """The mask is read by our own reader, and only if it is a TIFF."""
    from embnorm_cli.files.formats import tiff

    form, way_out = image_format(head_of(path)), "Make it again, or remove it."
    if form is None or form.name != "TIFF":
        raise InputError(f"its mask {path.name} is not a TIFF", way_out)
    mask = tiff.open_file(path, opening._replace(indices=True))
    whole = cache(lambda: mask.read(0, 0).pixels)

    def masked(plane: Plane, rows: slice) -> Plane:
        stored = mask.rows.read(rows).pixels if mask.rows else whole()[rows, :: rows.step]
        if stored.shape[:2] != plane.pixels.shape[:2]:
            raise InputError(f"its mask {path.name} has another size", way_out)
        return plane.within(np.asarray(stored.all(axis=2)))

    return replace(raster, others=(*raster.others, path)).changed(masked)
