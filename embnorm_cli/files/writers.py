"""Write results into open files, each with a stamp that says what made it."""

import hashlib
import json
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np
import tifffile

from embnorm_cli.scene import Placement
from embnorm_cli.support.arrays import Array, Integers

Stamp = dict[str, Any]
STAMP_KEY = "embnorm"
# It holds the place of the file's own hash, which is known only once the file is written.
UNSEALED = "0" * 64
PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_AFTER_PNG_HEADER, _TILE = 33, 512
# In bytes. Packing a picture at once takes two more copies of it.
_PACKED_AT_ONCE = 20_000_000
# Each ROI of our sets has these properties, which ImageJ keeps when it is renamed or reshaped:
# its cell's number, and the highest number in the set.
NUMBER_PROPERTY, LAST_PROPERTY = "embnorm_cell", "embnorm_last"


class Blocks(NamedTuple):
    """An image of `shape`, in which each of `values` stands for a square of `step` pixels."""

    values: Array
    step: int
    shape: tuple[int, int]

    def band(self, rows: slice) -> Array:
        """These rows of the image."""
        coarse = self.values[np.arange(self.shape[0])[rows] // self.step]
        return coarse.repeat(self.step, axis=1)[:, : self.shape[1]]


def write_tiff(file: BinaryIO, array: Array | Blocks, placement: Placement, stamp: Stamp) -> None:
    """A TIFF in the one form that both GDAL and ImageJ open: deflate, strips, no predictor.

    One that is too large for memory, and so for ImageJ, is tiled.
    """
    values, layout = array.values if isinstance(array, Blocks) else array, dict[str, Any]()
    if values is not array:
        layout = {"shape": array.shape, "dtype": values.dtype, "tile": (_TILE, _TILE)}
        layout |= {"bigtiff": True, "buffersize": 1 << 24}
    # Scores hardly shrink, so they are only framed for their checksum, unless much is left out.
    raw = values is array and values.dtype.kind == "f" and np.isnan(values[::16]).mean() < 0.2
    description = stamp_text({"seal": UNSEALED} | stamp)
    if placement.unit:
        unit = re.sub("[^0-9A-Za-z]", lambda sign: f"\\u{ord(sign[0]):04X}", placement.unit)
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
    file: BinaryIO, shape: tuple[int, ...], band: Callable[[slice], Array], stamp: Stamp
) -> None:
    """An 8-bit PNG, grey or RGB, a band at a time."""
    height, width = shape[:2]
    write_stamped(file, _png_head(height, width, colour=len(shape) == 3), stamp)
    packer = zlib.compressobj(1)
    for top in range(0, height, _TILE):
        rows = band(slice(top, min(top + _TILE, height)))
        # Each row starts with its filter, 0 for none.
        rows = np.pad(rows.reshape(len(rows), -1), ((0, 0), (1, 0)))
        file.write(png_chunk(b"IDAT", packer.compress(rows.tobytes())))
    file.write(png_chunk(b"IDAT", packer.flush()) + png_chunk(b"IEND", b""))


def png_chunk(name: bytes, body: bytes) -> bytes:
    checksum = zlib.crc32(body, zlib.crc32(name))
    return len(body).to_bytes(4) + name + body + checksum.to_bytes(4)


def write_png(file: BinaryIO, array: Array, stamp: Stamp) -> None:
    """An 8-bit PNG, grey or RGB. libdeflate packs it in two thirds of libpng's least time."""
    if array.size > _PACKED_AT_ONCE:
        return write_large_png(file, array.shape, array.__getitem__, stamp)
    rows = array.reshape(len(array), -1)
    # Each row starts with its filter: 2 stores the difference from the row above.
    filtered = np.full((len(rows), 1 + rows.shape[1]), 2, np.uint8)
    filtered[0, 1:] = rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    write_stamped(file, _png_head(*array.shape[:2], colour=array.ndim == 3), stamp)
    packed = bytes(imagecodecs.deflate_encode(filtered.tobytes(), level=1))
    file.writelines([png_chunk(b"IDAT", packed), png_chunk(b"IEND", b"")])
    return None


def _png_head(height: int, width: int, *, colour: bool) -> bytes:
    header = struct.pack(">IIBB3x", width, height, 8, 2 if colour else 0)
    return PNG_SIGNATURE + png_chunk(b"IHDR", header)


def write_stamped(file: BinaryIO, png: bytes, stamp: Stamp) -> None:
    """An encoded PNG, with the stamp as its first text chunk."""
    text = stamp_text({"seal": UNSEALED} | stamp)
    chunk = png_chunk(b"tEXt", f"{STAMP_KEY}\0{text}".encode())
    file.writelines([png[:_AFTER_PNG_HEADER], chunk, memoryview(png)[_AFTER_PNG_HEADER:]])


def stamp_text(stamp: Stamp) -> str:
    """The stamp as one line of JSON."""
    # In ImageJ's description a second "=" would break the line.
    return json.dumps(stamp, allow_nan=False).replace("=", "\\u003d")


def write_roi_set(file: BinaryIO, shapes: list[list[Integers]], stamp: Stamp) -> None:
    """An ImageJ ROI set. A shape is one ring of pixel corners (x, y), or more if it has holes."""
    with zipfile.ZipFile(file, "w") as archive:
        for number, rings in enumerate(shapes, 1):
            # A ZipInfo has a fixed date, so that a rerun gives the same bytes.
            archive.writestr(zipfile.ZipInfo(f"{number:04d}.roi"), _roi(rings, number, len(shapes)))
        # Readers take every member for a ROI, and a comment holds only 64 kB.
        short = {key: value for key, value in stamp.items() if key != "result"}
        archive.comment = stamp_text(short | {"members": members_hash(archive)}).encode()


def _roi(rings: list[Integers], number: int, last: int) -> bytes:
    from roifile import ROI_TYPE, ImagejRoi

    roi = ImagejRoi.frompoints(rings[0], name=f"{number:04d}")
    roi.roitype = ROI_TYPE.POLYGON
    roi.props = f"{NUMBER_PROPERTY}: {number}\n{LAST_PROPERTY}: {last}\n"
    if rings[1:]:
        # A composite is a path of steps: 0 moves to a point, 1 draws to one, and 4 closes.
        path = [np.r_[np.c_[np.arange(len(ring)) > 0, ring].ravel(), 4] for ring in rings]
        roi.multi_coordinates = np.concatenate(path).astype(np.float32)
        roi.roitype, roi.shape_roi_size = ROI_TYPE.RECT, len(roi.multi_coordinates)
        roi.integer_coordinates, roi.n_coordinates = None, 0
        roi.right, roi.bottom = np.vstack(rings).max(axis=0).tolist()
    return roi.tobytes()


def members_hash(archive: zipfile.ZipFile) -> str:
    """Tells an edited set from ours. Some tools keep a zip's comment when they change it."""
    members = [(member.filename, member.CRC) for member in archive.infolist()]
    return hashlib.sha256(repr(members).encode()).hexdigest()
