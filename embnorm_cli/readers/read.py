"""Open any image by its content, and turn every failure into one clear line."""

import logging
import re
import stat
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from embnorm_cli.errors import EmbnormError, InputError
from embnorm_cli.readers.beside import behind_user_block, envi_header, head_of
from embnorm_cli.readers.formats import (
    FORMAT_NAMES,
    HEAD_BYTES,
    IMAGE_SUFFIXES,
    MAX_MEGAPIXELS,
    MAX_STREAMED,
    Format,
    image_format,
    unreadable,
)
from embnorm_cli.readers.raster import Opening, Plane, Raster, damaged, unsupported
from embnorm_cli.readers.sidecars import with_sidecars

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
        with _plain_errors():
            form, opening = (
                _identify(path),
                Opening(
                    cleanup,
                    limit or MAX_MEGAPIXELS,
                    stack,
                    indices,
                    limit or MAX_STREAMED,
                    channel,
                    dataset,
                ),
            )
            if dataset is not None and form.name != "HDF5":
                raise InputError("--dataset applies to HDF5 and NWB files alone. Leave it out.")
            reader = import_module(f"embnorm_cli.readers.formats.{form.reader}")
            raster: Raster = reader.open_file(path, opening)
            raster = raster if form.name == "ENVI" else with_sidecars(raster, path, form, opening)

        def read(time: int, depth: int) -> Plane:
            with _plain_errors():
                return raster.read(time, depth)

        def read_rows(rows: slice) -> Plane:
            assert raster.rows
            with reading, _plain_errors():
                return raster.rows.read(rows)

        reading = threading.Lock()
        yield replace(raster, read=read, rows=raster.rows and raster.rows._replace(read=read_rows))


def _identify(path: Path) -> Format:
    if not stat.S_ISREG(path.stat().st_mode):
        raise InputError("this is not a regular file. Give the path of an image file.")
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    # Raw data may start with any bytes, a signature too.
    raw = path.suffix.lower() not in IMAGE_SUFFIXES and envi_header(path)
    if form := image_format(head_of(raw) if raw else head) or behind_user_block(path):
        return form
    if not head:
        raise InputError("the file is empty. Copy or export it again.")
    if re.match(rb"version https://(git-lfs|hawser)", head):
        raise InputError("this is a Git LFS pointer, not the image. Run `git lfs pull`.")
    if head.startswith(b"MATLAB 7.3"):
        raise damaged("no HDF5 data follow its MATLAB header")
    if head.startswith(b"MATLAB 5.0"):
        raise InputError("this MATLAB file is older than version 7.3. Save it with -v7.3.")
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
        text = str(error.__cause__ or error) or type(error).__name__
        if text.startswith("cannot identify image"):
            raise unsupported("a rare variant, or a header that is cut short") from None
        unknown = isinstance(error, NotImplementedError) or _UNSUPPORTED.search(text)
        raise (unsupported if unknown else damaged)(text) from None
