"""Open any image by its content, and turn every failure into one clear line."""

import logging
import re
import stat
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from embnorm_cli.errors import EmbnormError, InputError
from embnorm_cli.files.formats import (
    FORMAT_NAMES,
    HEAD_BYTES,
    MAX_MEGAPIXELS,
    Format,
    image_format,
    unreadable,
)
from embnorm_cli.files.raster import Opening, Plane, Raster, damaged
from embnorm_cli.support.arrays import Mask

# It warns of harmless things, such as an interlaced PNG.
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())


@contextmanager
def open_raster(
    path: Path, *, limit: float = MAX_MEGAPIXELS, stack: str | None = None
) -> Iterator[Raster]:
    """Open `path`. `stack` says what the axes of a `.npy` array are."""
    with ExitStack() as cleanup:
        with _plain_errors():
            reader = import_module(f"embnorm_cli.files.readers.{_identify(path).reader}")
            raster: Raster = reader.open_file(path, Opening(cleanup, limit, stack))

        def read(time: int, depth: int) -> Plane:
            with _plain_errors():
                return raster.read(time, depth)

        yield replace(raster, read=read)


def folder_raster(frames: Sequence[Path], *, limit: float = MAX_MEGAPIXELS) -> Raster:
    """A stack of one file a frame."""
    shapes: list[tuple[int, ...]] = []
    placements = []

    def read(time: int, depth: int) -> Plane:
        try:
            with open_raster(frames[time], limit=limit) as raster:
                plane = raster.read(0, 0)
            if not shapes:
                shapes.append(plane.pixels.shape[:2])
                placements.append(raster.placement)
            if raster.times * raster.depths > 1 or plane.pixels.shape[:2] != shapes[0]:
                raise InputError("it is not one frame of the first frame's size. Move it out.")
        except InputError as error:
            raise InputError(f"{frames[time].name}: {error}") from None
        return plane

    read(0, 0)
    return Raster(read, len(frames), placement=placements[0])


def read_mask(path: Path, *, limit: float = MAX_MEGAPIXELS) -> Mask:
    """Where the image at `path` is marked: neither black nor transparent."""
    try:
        with open_raster(path, limit=limit) as raster:
            if raster.times * raster.depths > 1:
                raise InputError("a mask must be one image, not a stack. Save a single frame.")
            pixels, valid = raster.read(0, 0)
        with path.open("rb") as file:
            lossy = file.read(2) == b"\xff\xd8"
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    # JPEG leaves faint ripples around what was painted.
    marked: Mask = np.any(np.nan_to_num(pixels) > 127 if lossy else pixels != 0, axis=2)
    marked &= np.isfinite(pixels).all(axis=2)
    if valid is None or valid.all():
        return marked
    # Paint on a transparent layer marks its pixels even if it is black.
    return marked & valid if (marked & valid).any() else valid


def _identify(path: Path) -> Format:
    if not stat.S_ISREG(path.stat().st_mode):
        raise InputError("this is not a regular file. Give the path of an image file.")
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if form := image_format(head):
        return form
    if not head:
        raise InputError("the file is empty. Copy or export it again.")
    if re.match(rb"version https://(git-lfs|hawser)", head):
        raise InputError("this is a Git LFS pointer, not the image. Run `git lfs pull`.")
    raise InputError(f"this is not an image in a format that embnorm reads. Use {FORMAT_NAMES}.")


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (EmbnormError, MemoryError):
        raise
    except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
        raise unreadable(error) from None
    # Decoders raise every kind of exception on bytes that they do not expect.
    except Exception as error:
        raise damaged(str(error) or type(error).__name__) from None
