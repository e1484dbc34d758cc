"""Read the planes of an HDF5 data set, and tell which parts of them were written.

HDF5 reads all other parts as the fill value.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.files.raster import Plane, Raster, valid_in_all
from embnorm_cli.support.arrays import Array, Mask

_BLOCK_BYTES, _LEAST_BYTES = 400_000_000, 1_000_000
_MOST_SKIPPED = 100_000
# Where a chunk starts, along each axis.
Corner = tuple[int, ...]


class Planes:
    """`axes` has a letter for each axis of `data`, as `axes_of` gives them."""

    def __init__(self, data: Any, axes: str) -> None:
        self.data, self.axes = data, axes
        self.sides = sorted(axes.index(side) for side in "yx")
        self.height, self.width = (int(data.shape[i]) for i in self.sides)
        self.times, self.depths, self.channels = (
            int(data.shape[axes.index(axis)]) if axis in axes else 1 for axis in "tzc"
        )
        self._along = "t" if self.times > 1 else "z"
        self._count = self._planes_a_block()
        self._block = lru_cache(1)(self._read)

    def step(self, axis: str) -> int:
        """How far a chunk reaches along `axis`."""
        chunks = self.data.chunks
        return int(chunks[self.axes.index(axis)]) if chunks and axis in self.axes else 1

    def read(self, time: int, depth: int) -> Array:
        """One plane as stored, (rows, columns, channels)."""
        position, other = (time, depth) if self._along == "t" else (depth, time)
        number, within = divmod(position, self._count)
        return np.ascontiguousarray(self._block(number * self._count, self._count, other)[within])

    def read_alone(self, time: int, depth: int) -> Array:
        """As `read`, where the planes next to it are not needed."""
        position, other = (time, depth) if self._along == "t" else (depth, time)
        return np.asarray(self._read(position, 1, other)[0])

    def start(self, corner: Corner, axis: str) -> int:
        """Where the chunk at `corner` starts along `axis`."""
        return corner[self.axes.index(axis)] if axis in self.axes else 0

    def unwritten(self) -> Plane:
        """What stands for a plane that was never written."""
        shape = self.height, self.width
        return Plane(np.zeros((*shape, self.channels), self.data.dtype), np.zeros(shape, bool))

    def _planes_a_block(self) -> int:
        """Planes that share a chunk, or are interleaved, are read once and not once for each."""
        size = self.height * self.width * self.channels * self.data.dtype.itemsize
        fitting = max(1, _BLOCK_BYTES // max(size, 1))
        if self.data.chunks:
            return int(min(self.step(self._along), fitting))
        interleaved = self.axes.find(self._along) > self.sides[0]
        return int(fitting if interleaved else max(1, _LEAST_BYTES // max(size, 1)))

    def _read(self, start: int, count: int, other: int) -> Array:
        """(planes, rows, columns, channels)"""
        wanted = {"t": slice(other, other + 1), "z": slice(other, other + 1)}
        wanted[self._along] = slice(start, start + count)
        block = self.data[tuple(wanted.get(axis, slice(None)) for axis in self.axes)]
        last = [*self.sides, *(i for i, axis in enumerate(self.axes) if axis == "c")]
        block = np.moveaxis(block, last, range(-len(last), 0))
        return np.asarray(block.reshape(-1, self.height, self.width, self.channels))


def _unwritten_share(data: Any) -> float:
    """The share of its chunks that do not exist."""
    if not data.chunks:
        return 0
    grid = (-(-length // step) for length, step in zip(data.shape, data.chunks, strict=True))
    return float(max(1 - data.id.get_num_chunks() / math.prod(grid), 0))


def written_planes(planes: Planes) -> Raster:
    """Of a still image, a cube or a Z stack: each plane is valid where its own chunks exist."""
    corners = _corners(planes.data)
    if corners is None:
        return Raster(lambda time, depth: Plane(planes.read(time, depth)), planes.times)
    # For each first plane of a chunk, the corners by their first channel.
    chunks: dict[tuple[int, int], dict[int, list[Corner]]] = defaultdict(lambda: defaultdict(list))
    for corner in corners:
        time, depth, channel = (planes.start(corner, axis) for axis in "tzc")
        chunks[time, depth][channel].append(corner)
    steps = {axis: planes.step(axis) for axis in "tzc"}

    def chunks_of(time: int, depth: int) -> dict[int, list[Corner]]:
        return chunks.get((time - time % steps["t"], depth - depth % steps["z"]), {})

    def read(time: int, depth: int) -> Plane:
        if not (own := chunks_of(time, depth)):
            return planes.unwritten()
        pixels = planes.read(time, depth)
        absent = [c for c in range(planes.channels) if c - c % steps["c"] not in own]
        if absent:  # As NaN they are dead bands, and the others keep their numbers.
            pixels = pixels.astype(np.result_type(pixels, np.float32))
            pixels[..., absent] = np.nan
        return Plane(pixels, valid_in_all(*(_area(planes, some) for some in own.values())))

    share = 100 * _unwritten_share(planes.data)
    lost = f"{share:.3g}% of its chunks were never written, and were left out."
    return Raster(read, planes.times, warnings=(lost,), holds=lambda t, z: bool(chunks_of(t, z)))


def written_frames(planes: Planes) -> Raster:
    """Of a movie, up to the last frame that was written. The index of chunks shows most of it.

    Within a chunk, and in a data set without chunks, only the values tell. So a frame that is
    all fill counts as unwritten, unless fill is the movie's ordinary background.
    """
    data, steps = planes.data, (planes.step("t"), planes.step("z"))
    corners = _corners(data)
    counts = Counter((planes.start(at, "t"), planes.start(at, "z")) for at in corners or ())
    fullest = max(counts.values(), default=0)
    first = min((at for at, count in counts.items() if count == fullest), default=(0, 0))
    length = min(max(counts)[0] + steps[0], planes.times) if counts else planes.times
    area = _area(planes, corners) if corners else None
    dense = _is_dense(planes, first, length, area)
    area = area if dense else None
    whole = {at for at, count in counts.items() if count == fullest or not dense}
    if length - len({time for time, _ in whole}) * steps[0] > _MOST_SKIPPED and counts:
        raise _too_many_skipped(data)

    def read(time: int, depth: int, source: Callable[..., Array] = planes.read) -> Plane | None:
        if counts and (time - time % steps[0], depth - depth % steps[1]) not in whole:
            return None
        pixels = source(time, depth)
        blank = dense and _is_fill(pixels[0, :1], data).all() and _is_fill(pixels, data).all()
        return None if blank else Plane(pixels, area)

    if read(length - 1, 0, planes.read_alone) is None:
        least = length - _MOST_SKIPPED
        while length > 1 and all(read(length - 1, z) is None for z in range(planes.depths)):
            length -= 1
            if length < least:
                raise _too_many_skipped(data)
    lost = []
    if cut := planes.times - length:
        lost.append(
            f"the last {cut} of its {planes.times} frames were never written, and were left out."
        )
    if area is not None:
        lost.append(f"{1 - area.mean():.0%} of each frame was never written, and was left out.")
    return Raster(lambda t, z: read(t, z) or planes.unwritten(), length, warnings=tuple(lost))


def _too_many_skipped(data: Any) -> InputError:
    return InputError(
        f"over {_MOST_SKIPPED:,} frames of {data.name} were never written, and would have to be "
        "read through",
        "Save the written frames alone.",
    )


def _corners(data: Any) -> list[Corner] | None:
    """Where the chunks that exist start. None if none is missing."""
    if not _unwritten_share(data):
        return None
    if not hasattr(data.id, "chunk_iter"):  # It depends on the HDF5 library that h5py is built on.
        return [data.id.get_chunk_info(i).chunk_offset for i in range(data.id.get_num_chunks())]
    corners: list[Corner] = []
    data.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
    return corners


def _area(planes: Planes, corners: list[Corner]) -> Mask | None:
    down, across = planes.sides
    height, width = (planes.data.chunks[side] for side in planes.sides)
    area = np.zeros((planes.height, planes.width), bool)
    for top, left in {(corner[down], corner[across]) for corner in corners}:
        area[top : top + height, left : left + width] = True
    return None if area.all() else area


def _is_dense(planes: Planes, first: tuple[int, int], length: int, area: Mask | None) -> bool:
    """Whether the first frame that holds anything holds mostly other values than the fill."""
    start, depth = first
    for time in range(start, min(length, start + _MOST_SKIPPED)):
        fill = _is_fill(
            (planes.read if time > start else planes.read_alone)(time, depth), planes.data
        )
        if not fill.all():
            return bool((fill if area is None else fill[area]).mean() < 0.5)
    return False


def _is_fill(pixels: Array, data: Any) -> Mask:
    fill = data.fillvalue
    return np.asarray(np.isnan(pixels) if fill != fill else pixels == fill)
