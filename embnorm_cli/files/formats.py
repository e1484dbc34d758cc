"""Tell images from other files, without loading a decoder."""

import re

from embnorm_cli.errors import InputError

FORMAT_NAMES = "PNG, JPEG, TIFF, BMP, PGM/PPM, WebP, GIF or .npy"
# With formats that are not read: such a file in a folder is an error, not passed over.
IMAGE_SUFFIXES = frozenset(
    f".{suffix}"
    for suffix in re.split(
        " ",
        "png apng jpg jpeg jpe jfif tif tiff btf bmp pbm pgm ppm pnm webp gif npy "
        "heic heif avif jp2 jxl",
    )
)
_SIGNATURES = {
    "png": rb"\x89PNG\r\n\x1a\n",
    "tiff": rb"II[*+]\x00|MM\x00[*+]",
    "npy": rb"\x93NUMPY",
    "netpbm": rb"P[2356]\s+[#\d]",
    "other": rb"\xff\xd8\xff|BM.{12}[\x0c-\x7c]\x00\x00\x00|RIFF.{4}WEBP|GIF8[79]a|P[14]\s+[#\d]",
}


def image_format(head: bytes) -> str | None:
    """The reader for a file that starts with `head`, if there is one."""
    return next((name for name, sign in _SIGNATURES.items() if re.match(sign, head, re.S)), None)


def unreadable(error: OSError) -> InputError:
    """The error for a file or folder that the system will not open."""
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return InputError("no such file or folder. Check the path.")
    return InputError(f"cannot be read ({error.strerror}). Check the path and its permissions.")
