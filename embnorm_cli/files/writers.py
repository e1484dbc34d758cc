"""Write results into open files, each with a stamp that says what made it."""

import json
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np
import tifffile

from embnorm_cli.scene import Placement
from embnorm_cli.support.arrays import Array

Stamp = dict[str, Any]
STAMP_KEY = "embnorm"
# It holds the place of the file's own hash, which is known only once the file is written.
UNSEALED = "0" * 64
_AFTER_PNG_HEADER, _TILE = 33, 512


class Blocks(NamedTuple):
    """An image of `shape`, in which each of `values` stands for a square of `step` pixels."""

    values: Array
    step: int
    shape: tuple[int, int]

    def band(self, rows: slice) -> Array:
        """These rows of the image."""
        return self.values[np.arange(self.shape[0])[rows] // self.step].repeat(self.step, axis=1)[
            :, : self.shape[1]
        ]


def write_tiff(file: BinaryIO, array: Array | Blocks, placement: Placement, stamp: Stamp) -> None:
    """A TIFF in the one form that both GDAL and ImageJ open: deflate, strips, no predictor.

    One that is too large for memory, and so for ImageJ, is tiled.
    """
    layout: dict[str, Any]
    if isinstance(array, Blocks):
        values = array.values
        layout = {
            "shape": array.shape,
            "dtype": values.dtype,
            "tile": (_TILE, _TILE),
            "bigtiff": True,
            "buffersize": 1 << 24,
        }
    else:
        values, layout = array, {}
    # Scores hardly shrink, so they are only framed for their checksum, unless much is left out.
    raw = values is array and values.dtype.kind == "f" and np.isnan(values[::16]).mean() < 0.2
    description = stamp_text({"seal": UNSEALED} | stamp)
    if placement.unit:
        unit = "".join(
            c if c.isascii() and c.isalnum() else f"\\u{ord(c):04X}" for c in placement.unit
        )
        description = f"ImageJ=1.11a\nunit={unit}\n{STAMP_KEY}={description}\n"
    tags: list[Any] = [(*tag, True) for tag in placement.geo_tags]
    if values.dtype.kind == "f":
        tags.append((42113, "s", 0, "nan", True))
    tifffile.imwrite(
        file,
        _tiles(array) if isinstance(array, Blocks) else array,
        photometric="minisblack",
        compression="zlib",
        compressionargs={"level": 0 if raw else 1},
        description=description,
        metadata=None,
        software=STAMP_KEY,
        resolution=placement.resolution,
        resolutionunit=placement.resolution_unit if placement.resolution else None,
        extratags=tags,
        maxworkers=1,
        **layout,
    )


def _tiles(image: Blocks) -> Iterator[Array]:
    for top in range(0, image.shape[0], _TILE):
        band = image.band(slice(top, top + _TILE))
        yield from (band[:, left : left + _TILE] for left in range(0, image.shape[1], _TILE))


def write_large_png(
    file: BinaryIO, shape: tuple[int, int], band: Callable[[slice], Array], stamp: Stamp
) -> None:
    """An 8-bit grey PNG, a band at a time."""
    height, width = shape
    write_stamped(file, _png_head(height, width, colour=False), stamp)
    packer = zlib.compressobj(1)
    for top in range(0, height, _TILE):
        # Each row starts with its filter, 0 for none.
        rows = np.pad(band(slice(top, min(top + _TILE, height))), ((0, 0), (1, 0)))
        file.write(_chunk(b"IDAT", packer.compress(rows.tobytes())))
    file.write(_chunk(b"IDAT", packer.flush()) + _chunk(b"IEND", b""))


def _chunk(name: bytes, body: bytes) -> bytes:
    return (
        struct.pack(">I", len(body))
        + name
        + body
        + struct.pack(">I", zlib.crc32(body, zlib.crc32(name)))
    )


def write_png(file: BinaryIO, array: Array, stamp: Stamp) -> None:
    """An 8-bit PNG, grey or RGB. libdeflate packs it in two thirds of libpng's least time."""
    rows = array.reshape(len(array), -1)
    # Each row starts with its filter: 2 stores the difference from the row above.
    filtered = np.full((len(rows), 1 + rows.shape[1]), 2, np.uint8)
    filtered[0, 1:] = rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    write_stamped(file, _png_head(*array.shape[:2], colour=array.ndim == 3), stamp)
    packed = bytes(imagecodecs.deflate_encode(filtered.tobytes(), level=1))
    file.writelines([_chunk(b"IDAT", packed), _chunk(b"IEND", b"")])


def _png_head(height: int, width: int, *, colour: bool) -> bytes:
    header = struct.pack(">IIBB3x", width, height, 8, 2 if colour else 0)
    return b"\x89PNG\r\n\x1a\n" + _chunk(b"IHDR", header)


def write_stamped(file: BinaryIO, png: bytes, stamp: Stamp) -> None:
    """An encoded PNG, with the stamp as its first text chunk."""
    text = stamp_text({"seal": UNSEALED} | stamp)
    chunk = _chunk(b"tEXt", f"{STAMP_KEY}\0{text}".encode())
    file.writelines([png[:_AFTER_PNG_HEADER], chunk, memoryview(png)[_AFTER_PNG_HEADER:]])


def stamp_text(stamp: Stamp) -> str:
    """The stamp as one line of JSON."""
    # In ImageJ's description a second "=" would break the line.
    return json.dumps(stamp, allow_nan=False).replace("=", "\\u003d")
