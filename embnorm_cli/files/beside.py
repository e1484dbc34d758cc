"""The files that belong to an image and lie beside it, and where in a file its image starts."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from embnorm_cli.files.signatures import HEAD_BYTES, IMAGE_SUFFIXES, Format, image_format

# The bytes of a value, by the header's `data type`.
_SIZES = {1: 1, 2: 2, 3: 4, 4: 4, 5: 8, 6: 8, 9: 16, 12: 2, 13: 4, 14: 8, 15: 8}
_ENVI_DATA = ("", ".raw", ".img", ".dat", ".bin", ".bil", ".bsq", ".bip", ".hyspex")
_FIRST_USER_BLOCK = 512


class Header:
    """The fields of the header at `path`."""

    def __init__(self, path: Path) -> None:
        text = re.sub(r"(?m)^[ \t]*;.*", "", path.read_text("latin-1").lower())
        fields = re.findall(r"(?m)^[ \t]*([a-z][a-z ]*?)[ \t]*=[ \t]*(\s*\{[^{}]*\}|.*)", text)
        self._fields: dict[str, str] = dict(fields)
        self.height, self.width, self.bands = map(self.whole, ("lines", "samples", "bands"))

    def whole(self, name: str) -> int:
        """The field as a whole number, or 0."""
        digits = re.match(r"\d{1,20}", self._fields.get(name, ""))
        return int(digits[0]) if digits else 0

    @property
    def file_size(self) -> int:
        """Of the data file, if it is not compressed."""
        values = self.height * self.width * self.bands
        return self.whole("header offset") + values * _SIZES.get(self.whole("data type"), 1)

    def good_bands(self) -> list[bool] | None:
        """The list `bbl`, if there is one. It is empty if it holds anything but numbers."""
        if "bbl" not in self._fields:
            return None
        try:
            return [float(word) != 0 for word in re.findall(r"[^\s,{}]+", self._fields["bbl"])]
        except ValueError:
            return []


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
