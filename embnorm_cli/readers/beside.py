"""The files that belong to an image and lie beside it, and where in a file its image starts."""

import glob
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from embnorm_cli.readers.envi_header import Header
from embnorm_cli.readers.formats import HEAD_BYTES, IMAGE_SUFFIXES, Format, image_format

_ENVI_DATA = ("", ".raw", ".img", ".dat", ".bin", ".bil", ".bsq", ".bip", ".hyspex")
_FIRST_USER_BLOCK = 512


def head_of(path: Path) -> bytes:
    """The first bytes of a regular file; none of anything else. A pipe would block."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(HEAD_BYTES)
    return b""


def behind_user_block(path: Path) -> Format | None:
    """HDF5, if it starts after 512 other bytes, or 1024, 2048 and so on, as in MATLAB's files."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                start, size = _FIRST_USER_BLOCK, path.stat().st_size
                while start < size:
                    file.seek(start)
                    if (form := image_format(file.read(HEAD_BYTES))) and form.name == "HDF5":
                        return form
                    start *= 2
    return None


def mask_file(path: Path) -> Path | None:
    """GDAL's mask of valid pixels."""
    return next(_existing(path, path.name, [".msk"]), None)


def placing_files(path: Path) -> list[Path]:
    """World files, and GDAL's own notes."""
    suffix = path.suffix[1:]
    endings = [f".{suffix[0]}{suffix[-1]}w", f".{suffix}w", ".wld"] if suffix else [".wld"]
    return [*_existing(path, path.stem, endings), *_existing(path, path.name, [".aux.xml"])]


def envi_header(data: Path) -> Path | None:
    """The header that makes this file an ENVI cube."""
    usual = data.suffix.lower() in _ENVI_DATA
    for name in (data.name, data.stem):
        for header in _existing(data, name, [".hdr"]):
            if head_of(header).startswith(b"ENVI") and (
                usual or name == data.name or (_fits(data, header) and envi_data(header) == data)
            ):
                return header
    return None


def envi_data(header: Path) -> Path | None:
    """The pixels that an ENVI header describes. Under an unusual ending, their size tells."""
    for one in _existing(header, header.stem, _ENVI_DATA):
        if one != header:
            return one
    family = sorted(header.parent.glob(f"{glob.escape(header.stem)}.*"))
    return next((one for one in family if one.stem == header.stem and _fits(one, header)), None)


def _fits(data: Path, header: Path) -> bool:
    with suppress(OSError):
        if data != header and data.suffix.lower() not in IMAGE_SUFFIXES and data.is_file():
            return 0 < data.stat().st_size == Header(header).file_size
    return False


def companions(path: Path) -> Iterator[Path]:
    """All that is part of the image at `path`, and so no image of its own."""
    yield from filter(None, (mask_file(path), envi_header(path)))
    yield from placing_files(path)
    yield from _existing(path, path.name, [".ovr", ".msk.ovr"])
    yield from _existing(path, path.stem, [".prj"])


def _existing(near: Path, stem: str, endings: Iterable[str]) -> Iterator[Path]:
    for ending in endings:
        spellings = (near.parent / f"{stem}{end}" for end in (ending.lower(), ending.upper()))
        # Unlike Path.is_file, it never raises.
        if found := next(filter(os.path.isfile, spellings), None):
            yield found
