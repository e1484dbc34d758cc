"""Which parts of an HDF5 data set were written. HDF5 reads all others as the fill value."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.files.formats.hdf5_planes import Planes
from embnorm_cli.files.raster import Plane, valid_in_all
from embnorm_cli.support.arrays import Array, Mask

_MOST_SKIPPED = 100_000
# Where a chunk starts, along each axis.
Corner = tuple[int, ...]


class Written(NamedTuple):
    """length : the frames up to the last that was written.

    read(time, depth) : a plane, or None if it was never written.
    holds(time, depth) : whether any chunk of that plane exists.
    lost : what to tell the user of the parts of planes that were never written.
    """

    length: int
    read: Callable[[int, int], Plane | None]
    holds: Callable[[int, int], bool] = lambda time, depth: True
    lost: str | None = None


def require_any_written(data: Any) -> None:
    """Refuse a data set that is only declared."""
    if not data.id.get_storage_size():
        raise InputError(
            f"{data.name} is declared with the shape {data.shape}, but nothing was ever written "
            "to it",
            "Copy or export the file again.",
        )


def _unwritten_share(data: Any) -> float:
    """The share of its chunks that do not exist."""
    if not data.chunks:
        return 0
    grid = (-(-length // step) for length, step in zip(data.shape, data.chunks, strict=True))
    return float(max(1 - data.id.get_num_chunks() / math.prod(grid), 0))


def written_planes(planes: Planes) -> Written:
    """Of a still image, a cube or a Z stack: each plane is valid where its own chunks exist."""
    corners = _corners(planes.data)
    if corners is None:
        return Written(planes.times, lambda time, depth: Plane(planes.read(time, depth)))
    # For each first plane of a chunk, the corners by their first channel.
    chunks: dict[tuple[int, int], dict[int, list[Corner]]] = defaultdict(lambda: defaultdict(list))
    for corner in corners:
        time, depth, channel = (_start(planes, corner, axis) for axis in "tzc")
        chunks[time, depth][channel].append(corner)
    steps = {axis: planes.step(axis) for axis in "tzc"}

    def chunks_of(time: int, depth: int) -> dict[int, list[Corner]]:
        return chunks.get((time - time % steps["t"], depth - depth % steps["z"]), {})

    def read(time: int, depth: int) -> Plane | None:
        if not (own := chunks_of(time, depth)):
            return None
        pixels = planes.read(time, depth)
        absent = [c for c in range(planes.channels) if c - c % steps["c"] not in own]
        if absent:  # As NaN they are dead bands, and the others keep their numbers.
            pixels = pixels.astype(np.result_type(pixels, np.float32))
            pixels[..., absent] = np.nan
        return Plane(pixels, valid_in_all(*(_area(planes, some) for some in own.values())))

    share = 100 * _unwritten_share(planes.data)
    lost = f"{share:.3g}% of its chunks were never written, and were left out."
    return Written(planes.times, read, lambda time, depth: bool(chunks_of(time, depth)), lost)


def written_frames(planes: Planes) -> Written:
    """Of a movie. The index of chunks shows most of it.

    Within a chunk, and in a data set without chunks, only the values tell. So a frame that is
    all fill counts as unwritten, unless fill is the movie's ordinary background.
    """
    data, steps = planes.data, (planes.step("t"), planes.step("z"))
    corners = _corners(data)
    counts = Counter((_start(planes, at, "t"), _start(planes, at, "z")) for at in corners or ())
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
    if area is None:
        return Written(length, read)
    lost = f"{1 - area.mean():.0%} of each frame was never written, and was left out."
    return Written(length, read, lost=lost)


def _start(planes: Planes, corner: Corner, axis: str) -> int:
    return corner[planes.axes.index(axis)] if axis in planes.axes else 0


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
