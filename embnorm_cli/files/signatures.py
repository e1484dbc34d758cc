"""The one table of formats. It tells images from other files without loading a decoder."""

import re
from typing import NamedTuple

from embnorm_cli.errors import InputError

MAX_MEGAPIXELS, MAX_STREAMED = 500, 5000
# No signature looks further into a file.
HEAD_BYTES = 64


class Format(NamedTuple):
    """signature : a pattern for the file's first bytes.

    reader : the module in `formats` whose `open_file` opens it, unless a subject does.
    driver : GDAL's, which reads the files that lie beside it.
    """

    name: str
    signature: bytes
    suffixes: str
    reader: str = ""
    driver: str = ""


FORMATS = (
    Format("PNG", rb"\x89PNG\r\n\x1a\n", ".png .apng", "png", "PNG"),
    Format("JPEG", rb"\xff\xd8\xff", ".jpg .jpeg .jpe .jfif", "pillow", "JPEG"),
    Format("TIFF", rb"II[*+]\x00|MM\x00[*+]", ".tif .tiff .btf", "tiff", "GTiff"),
    Format("BMP", rb"BM.{12}[\x0c-\x7c]\x00\x00\x00", ".bmp", "bmp", "BMP"),
    Format("PGM/PPM", rb"P[1-6]\s+[#\d]", ".pbm .pgm .ppm .pnm", "netpbm", "PNM"),
    Format("WebP", rb"RIFF.{4}WEBP", ".webp", "pillow", "WEBP"),
    Format("GIF", rb"GIF8[79]a", ".gif", "pillow", "GIF"),
    # The first box lists brands. Both formats may lead with the general one, "mif1".
    Format("AVIF", rb"\0\0\0.ftyp(.{4})*avi[fs]", ".avif", "avif"),
    Format("HEIC", rb"\0\0\0.ftyp(.{4})*hei[cxms]", ".heic .heif .hif", "heic"),
    Format(
        "JPEG 2000",
        rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
        ".jp2 .j2k .j2c .jpf .jpx",
        "jpeg2000",
        "JP2OpenJPEG",
    ),
    Format("JPEG XL", rb"\0\0\0\x0cJXL |\xff\x0a", ".jxl", "jpegxl"),
    Format("ENVI", rb"ENVI\s", "", "envi", "ENVI"),
    Format("XTF", rb"\x7b[\x00-\x08\xca]", ".xtf"),
    Format("HDF5", rb"\x89HDF\r\n\x1a\n", ".nwb", "hdf5"),
    Format(".npy", rb"\x93NUMPY", ".npy", "npy"),
)
FORMAT_NAMES = " or ".join([", ".join(form.name for form in FORMATS[:-1]), FORMATS[-1].name])
IMAGE_SUFFIXES = frozenset(suffix for form in FORMATS for suffix in form.suffixes.split())


def image_format(head: bytes) -> Format | None:
    """The format of a file that starts with `head`, if we read it."""
    return next((form for form in FORMATS if re.match(form.signature, head, re.S)), None)


def unreadable(error: OSError) -> InputError:
    """The error for a file or folder that the system will not open."""
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return InputError("no such file or folder", "Check the path.")
    return InputError(f"cannot be read ({error.strerror})", "Check the path and its permissions.")
