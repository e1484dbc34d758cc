"""Write results into open files, each with a stamp that says what made it."""

import json
import struct
import zipfile
import zlib
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import tifffile

from embnorm_cli.files.placement import Placement
from embnorm_cli.support.arrays import Array, Integers

Stamp = dict[str, Any]
STAMP_KEY = "embnorm"
_AFTER_PNG_HEADER = 33


def write_tiff(file: BinaryIO, array: Array, placement: Placement, stamp: Stamp) -> None:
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


def write_png(file: BinaryIO, array: Array, stamp: Stamp) -> None:
    """An 8-bit PNG. Run-length coding is several times faster than the default, and as small."""
    data = imagecodecs.png_encode(
        np.ascontiguousarray(array),
        level=1,
        strategy=imagecodecs.PNG.STRATEGY.RLE,
        filter=imagecodecs.PNG.FILTER.SUB,
    )
    write_stamped(file, bytes(data), stamp)


def write_stamped(file: BinaryIO, png: bytes, stamp: Stamp) -> None:
    """An encoded PNG, with the stamp as its first text chunk."""
    body = f"tEXt{STAMP_KEY}\0{_stamp_text(stamp)}".encode()
    chunk = struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))
    file.writelines([png[:_AFTER_PNG_HEADER], chunk, memoryview(png)[_AFTER_PNG_HEADER:]])


def write_roi_set(file: BinaryIO, outlines: list[Integers], stamp: Stamp) -> None:
    """An ImageJ ROI set. Each outline lists pixel corners as (x, y)."""
    from roifile import ROI_TYPE, ImagejRoi

    with zipfile.ZipFile(file, "w") as archive:
        for number, outline in enumerate(outlines, 1):
            roi = ImagejRoi.frompoints(outline, name=f"{number:04d}")
            roi.roitype = ROI_TYPE.POLYGON
            # A ZipInfo has a fixed date, so that a rerun gives the same bytes.
            archive.writestr(zipfile.ZipInfo(f"{roi.name}.roi"), roi.tobytes())
        # Readers take every member for a ROI, and a comment holds only 64 kB.
        archive.comment = _stamp_text({k: v for k, v in stamp.items() if k != "result"}).encode()


def _stamp_text(stamp: Stamp) -> str:
    # In ImageJ's description a second "=" would break the line.
    return json.dumps(stamp, allow_nan=False).replace("=", "\\u003d")
