"""Know an image by its first bytes and the files beside it, or refuse it. No decoder is loaded."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from embnorm_cli.errors import InputError

MAX_MEGAPIXELS, MAX_STREAMED = 500, 5000
# No signature looks further into a file.
HEAD_BYTES = 64
# The bytes of a value, by an ENVI header's `data type`.
_SIZES = {1: 1, 2: 2, 3: 4, 4: 4, 5: 8, 6: 8, 9: 16, 12: 2, 13: 4, 14: 8, 15: 8}
_ENVI_DATA = ("", ".raw", ".img", ".dat", ".bin", ".bil", ".bsq", ".bip", ".hyspex")
_FIRST_USER_BLOCK = 512


class Format(NamedTuple):
    """signature : a pattern for the file's first bytes.

    reader : the module in `formats` and the function that opens it, unless a subject does.
    driver : GDAL's, which reads the files that lie beside it.
    """

    name: str
    signature: bytes
    suffixes: str
    reader: str = ""
    driver: str = ""


# A JP2 file, or a bare codestream.
_JPEG_2000 = rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51"
FORMATS = (
    Format("PNG", rb"\x89PNG\r\n\x1a\n", ".png .apng", "png:open_file", "PNG"),
    Format("JPEG", rb"\xff\xd8\xff", ".jpg .jpeg .jpe .jfif", "pillow:open_file", "JPEG"),
    Format("TIFF", rb"II[*+]\x00|MM\x00[*+]", ".tif .tiff .btf", "tiff:open_file", "GTiff"),
    Format("BMP", rb"BM.{12}[\x0c-\x7c]\x00\x00\x00", ".bmp", "pillow:open_bmp", "BMP"),
    Format("PGM/PPM", rb"P[1-6]\s+[#\d]", ".pbm .pgm .ppm .pnm", "pillow:open_netpbm", "PNM"),
    Format("WebP", rb"RIFF.{4}WEBP", ".webp", "pillow:open_file", "WEBP"),
    Format("GIF", rb"GIF8[79]a", ".gif", "pillow:open_gif", "GIF"),
    # The first box lists brands. Both formats may lead with the general one, "mif1".
    Format("AVIF", rb"\0\0\0.ftyp(.{4})*avi[fs]", ".avif", "boxed:open_avif"),
    Format("HEIC", rb"\0\0\0.ftyp(.{4})*hei[cxms]", ".heic .heif .hif", "boxed:open_heic"),
    Format("JPEG 2000", _JPEG_2000, ".jp2 .j2k .j2c .jpf .jpx", "boxed:open_jp2", "JP2OpenJPEG"),
    Format("JPEG XL", rb"\0\0\0\x0cJXL |\xff\x0a", ".jxl", "jpegxl:open_file"),
    Format("ENVI", rb"ENVI\s", "", "envi:open_file", "ENVI"),
    Format("XTF", rb"\x7b[\x00-\x08\xca]", ".xtf"),
    Format("HDF5", rb"\x89HDF\r\n\x1a\n", ".nwb", "hdf5:open_file"),
    Format(".npy", rb"\x93NUMPY", ".npy", "npy:open_file"),
)
IMAGE_SUFFIXES = frozenset(suffix for form in FORMATS for suffix in form.suffixes.split())


def image_format(head: bytes) -> Format | None:
    """The format of a file that starts with `head`, if we read it."""
    return next((form for form in FORMATS if re.match(form.signature, head, re.S)), None)


def unreadable(error: OSError) -> InputError:
    """The error for a file or folder that the system will not open."""
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return InputError("no such file or folder", "Check the path.")
    return InputError(f"cannot be read ({error.strerror})", "Check the path and its permissions.")


def damaged(detail: str) -> InputError:
    """The error for a file that starts as an image and then fails."""
    return InputError(f"the file is truncated or damaged ({detail})", "Copy or export it again.")


def unsupported(detail: str) -> InputError:
    """The error for a file that may well be whole."""
    cause = f"embnorm cannot decode this kind of file ({detail})"
    return InputError(cause, "Save it as PNG or TIFF.")


@contextmanager
def blaming(file: object) -> Iterator[None]:
    """Have an error in the block name this file."""
    try:
        yield
    except InputError as error:
        raise error.about(file) from None


def head_of(path: Path, start: int = 0) -> bytes:
    """The first bytes of a regular file; none of anything else. A pipe would block."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                file.seek(start)
                return file.read(HEAD_BYTES)
    return b""


def behind_user_block(path: Path) -> Format | None:
    """HDF5, if it starts after 512 other bytes, or 1024, 2048 and so on, as in MATLAB's files."""
    start = _FIRST_USER_BLOCK
    while head := head_of(path, start):
        if (form := image_format(head)) and form.name == "HDF5":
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


def envi_fields(header: Path) -> dict[str, str]:
    """In lower case. A value in braces may span lines."""
    text = re.sub(r"(?m)^[ \t]*;.*", "", header.read_text("latin-1").lower())
    return dict(re.findall(r"(?m)^[ \t]*([a-z][a-z ]*?)[ \t]*=[ \t]*(\s*\{[^{}]*\}|.*)", text))


def envi_numbers(header: Path, *names: str) -> list[int]:
    """These fields as whole numbers, or 0."""
    found = (re.match(r"\d{1,20}", envi_fields(header).get(name, "")) for name in names)
    return [int(digits[0]) if digits else 0 for digits in found]


def envi_size(header: Path) -> int:
    """In bytes, of a data file that is not compressed."""
    names = "lines", "samples", "bands", "data type", "header offset"
    height, width, bands, kind, offset = envi_numbers(header, *names)
    return offset + height * width * bands * _SIZES.get(kind, 1)


def _fits(data: Path, header: Path) -> bool:
    with suppress(OSError):
        if data != header and data.suffix.lower() not in IMAGE_SUFFIXES and data.is_file():
            return 0 < data.stat().st_size == envi_size(header)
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
