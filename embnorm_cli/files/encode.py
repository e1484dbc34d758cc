"""Turn results into the bytes of their files, each with a stamp that says what made it."""

import io
import json
import struct
import zipfile
import zlib
from typing import Any

import imagecodecs
import numpy as np
import tifffile

from embnorm_cli.arrays import Array, Integers
from embnorm_cli.files.placement import Placement

Stamp = dict[str, Any]
STAMP_KEY = "embnorm"
_AFTER_PNG_HEADER = 33


def tiff_bytes(array: Array, placement: Placement, stamp: Stamp) -> bytes:
    """A TIFF in the one form that both GDAL and ImageJ open: deflate, strips, no predictor."""
    description = _stamp_text(stamp)
    if placement.unit:
        unit = "".join(
            c if c.isascii() and c.isalnum() else f"\\u{ord(c):04X}" for c in placement.unit
        )
        description = f"ImageJ=1.11a\nunit={unit}\n{STAMP_KEY}={description}\n"
    tags: list[Any] = [(*tag, True) for tag in placement.geo_tags]
    if array.dtype.kind == "f":
        tags.append((42113, "s", 0, "nan", True))
    file = io.BytesIO()
    tifffile.imwrite(
        file,
        array,
        photometric="minisblack",
        compression="zlib",
        compressionargs={"level": 1},
        description=description,
        metadata=None,
        software=STAMP_KEY,
        resolution=placement.resolution,
        resolutionunit=placement.resolution_unit if placement.resolution else None,
        extratags=tags,
        maxworkers=1,
    )
    return file.getvalue()


def png_bytes(array: Array, stamp: Stamp | None = None) -> bytes:
    """An 8-bit PNG. Run-length coding is several times faster than the default, and as small."""
    data = imagecodecs.png_encode(
        np.ascontiguousarray(array),
        level=1,
        strategy=imagecodecs.PNG.STRATEGY.RLE,
        filter=imagecodecs.PNG.FILTER.SUB,
    )
    return stamped_png(bytes(data), stamp) if stamp else bytes(data)


def stamped_png(data: bytes, stamp: Stamp) -> bytes:
    """The PNG `data`, with the stamp as its first text chunk."""
    body = f"tEXt{STAMP_KEY}\0{_stamp_text(stamp)}".encode()
    chunk = struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))
    return data[:_AFTER_PNG_HEADER] + chunk + data[_AFTER_PNG_HEADER:]


def roi_set_bytes(outlines: list[Integers], stamp: Stamp) -> bytes:
    """An ImageJ ROI set. Each outline lists pixel corners as (x, y)."""
    from roifile import ROI_TYPE, ImagejRoi

    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for number, outline in enumerate(outlines, 1):
            roi = ImagejRoi.frompoints(outline, name=f"{number:04d}")
            roi.roitype = ROI_TYPE.POLYGON
            # A ZipInfo has a fixed date, so that a rerun gives the same bytes.
            archive.writestr(zipfile.ZipInfo(f"{roi.name}.roi"), roi.tobytes())
        # Readers take every member for a ROI, and a comment holds only 64 kB.
        archive.comment = _stamp_text({k: v for k, v in stamp.items() if k != "result"}).encode()
    return file.getvalue()


def _stamp_text(stamp: Stamp) -> str:
    # In ImageJ's description a second "=" would break the line.
    return json.dumps(stamp, allow_nan=False).replace("=", "\\u003d")
