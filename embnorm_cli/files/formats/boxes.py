"""The container that AVIF, HEIC, JPEG 2000 and JPEG XL share: boxes, each with a name."""

import re
import struct

from embnorm_cli.files.raster import damaged

# The codes of primaries and of a curve: sRGB's, video's, which is nearly the same, or none.
_SRGB_CODES = rb"\0[\x01\x02]\0[\x01\x02\x06\x0d]"


def boxes_of(data: bytes | memoryview) -> dict[bytes, memoryview]:
    """The content of the first box of each name. A box that is cut short is refused."""
    boxes: dict[bytes, memoryview] = {}
    position = 0
    while position + 8 <= len(data):
        (length, name), header = struct.unpack_from(">I4s", data, position), 8
        if not name.isascii() or not name.decode().isprintable():
            break  # Phones append data of their own.
        if length == 1:
            (length,), header = struct.unpack_from(">Q", data, position + 8), 16
        end = position + length if length else len(data)
        if not position + header <= end <= len(data):
            raise damaged(f"its box {name.decode().strip()} is not whole")
        boxes.setdefault(name, memoryview(data)[position + header : end])
        position = end
    return boxes


def profile_by_codes(description: bytes | memoryview) -> bytes | None:
    """The profile of an AVIF or HEIC that has none, from its box "meta".

    If codes there name other colours than sRGB, it is empty, and is reported where it is needed.
    """
    codes = re.search(rb"colrnclx(.{4})", description, re.S)
    return b"" if codes and not re.match(_SRGB_CODES, codes[1]) else None
