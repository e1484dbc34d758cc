"""The one table of formats. It tells images from other files without loading a decoder."""

import re
from typing import NamedTuple

from embnorm_cli.errors import InputError

MAX_MEGAPIXELS, MAX_STREAMED = 500, 5000
# No signature looks further into a file.
HEAD_BYTES = 64


class Format(NamedTuple):
    """signature : a pattern for the file's first bytes.

    reader : the module in this package whose `open_file` opens it.
    driver : GDAL's, which reads the files that lie beside it.
    """

    name: str
    signature: bytes
    suffixes: str
    reader: str
    driver: str = ""


FORMATS = (
    Format("PNG", rb"\x89PNG\r\n\x1a\n", ".png .apng", "png", "PNG"),
    Format("JPEG", rb"\xff\xd8\xff", ".jpg .jpeg .jpe .jfif", "pillow", "JPEG"),
    Format("TIFF", rb"II[*+]\x00|MM\x00[*+]", ".tif .tiff .btf", "tiff", "GTiff"),
    Format("BMP", rb"BM.{12}[\x0c-\x7c]\x00\x00\x00", ".bmp", "bmp", "BMP"),
    Format("PGM/PPM", rb"P[1-6]\s+[#\d]", ".pbm .pgm .ppm .pnm", "netpbm", "PNM"),
    Format("WebP", rb"RIFF.{4}WEBP", ".webp", "pillow", "WEBP"),
    Format("GIF", rb"GIF8[79]a", ".gif", "pillow", "GIF"),
    Format("ENVI", rb"ENVI\s", "", "envi", "ENVI"),
    Format("XTF", rb"\x7b[\x00-\x08\xca]", ".xtf", "xtf"),
    Format("HDF5", rb"\x89HDF\r\n\x1a\n", ".nwb", "hdf5"),
    Format(".npy", rb"\x93NUMPY", ".npy", "npy"),
)
FORMAT_NAMES = " or ".join([", ".join(form.name for form in FORMATS[:-1]), FORMATS[-1].name])
# Image formats that we cannot read. In a folder they give an error instead of being skipped.
_NOT_READ = ".heic .heif .avif .jp2 .jxl"
IMAGE_SUFFIXES = frozenset(" ".join([_NOT_READ, *(form.suffixes for form in FORMATS)]).split())


def image_format(head: bytes) -> Format | None:
    """The format of a file that starts with `head`, if we read it."""
    return next((form for form in FORMATS if re.match(form.signature, head, re.S)), None)


def unreadable(error: OSError) -> InputError:
    """The error for a file or folder that the system will not open."""
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return InputError("no such file or folder. Check the path.")
    return InputError(f"cannot be read ({error.strerror}). Check the path and its permissions.")
