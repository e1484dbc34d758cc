"""The files that belong to an image and lie beside it, found by name alone."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from embnorm_cli.readers.formats import HEAD_BYTES

_ENVI_DATA = ("", ".raw", ".img", ".dat", ".bin", ".bil", ".bsq", ".bip")


def head_of(path: Path) -> bytes:
    """The first bytes of a regular file; none of anything else. A pipe would block."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(HEAD_BYTES)
    return b""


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
    names = [data.name, *([data.stem] if data.suffix.lower() in _ENVI_DATA else [])]
    headers = (header for name in names for header in _existing(data, name, [".hdr"]))
    return next((header for header in headers if head_of(header).startswith(b"ENVI")), None)


def envi_data(header: Path) -> Path | None:
    """The pixels that an ENVI header describes."""
    return next((one for one in _existing(header, header.stem, _ENVI_DATA) if one != header), None)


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
