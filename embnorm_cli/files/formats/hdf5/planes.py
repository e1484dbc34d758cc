"""Read the planes of an HDF5 data set, and tell which parts of them were written.

HDF5 reads all other parts as the fill value.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain, groupby
from typing import Any

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.files.raster import Plane, Raster, valid_in_all
from embnorm_cli.support.arrays import Array, Mask

_BLOCK_BYTES, _LEAST_BYTES = 400_000_000, 1_000_000
_MOST_SKIPPED = 100_000
# A chunk's first channel, row and column.
Corner = tuple[int, int, int]


class Planes:
    """`axes` has a letter for each axis of `data`, as `axes_of` gives them.

    steps : how far a chunk reaches in time, depth, rows, columns and channels.
    """

    def __init__(self, data: Any, axes: str) -> None:
        if axes.index("x") < axes.index("y"):
            axes = axes.translate(str.maketrans("xy", "yx"))
        self.data, self.axes = data, axes
        self.times, self.depths, self.height, self.width, self.channels = self.order(data.shape, 1)
        self.steps = self.order(data.chunks or [1] * data.ndim, 1)
        # Planes that share a chunk, or are interleaved, are read once and not once for each.
        self._along = "t" if self.times > 1 else "z"
        size = max(self.height * self.width * self.channels * data.dtype.itemsize, 1)
        together = bool(data.chunks) or axes.find(self._along) > axes.index("y")
        self._count = max(1, (_BLOCK_BYTES if together else _LEAST_BYTES) // size)
        if data.chunks:
            self._count = min(self._count, self.steps["tz".index(self._along)])
        self._block = lru_cache(1)(self._read)

    def order(self, values: Sequence[int], otherwise: int) -> list[int]:
        """From the stored order to that of `steps`. An axis that is absent gets `otherwise`."""
        by_axis = dict(zip(self.axes, values, strict=True))
        return [int(by_axis.get(axis, otherwise)) for axis in "tzyxc"]

    def read(self, time: int, depth: int, *, alone: bool = False) -> Array:
        """One plane, (rows, columns, channels). It is `alone` if the next ones are not needed."""
        position, other = (time, depth) if self._along == "t" else (depth, time)
        count = 1 if alone else self._count
        block = self._block(position - position % count, count, other)
        return np.ascontiguousarray(block[position % count])

    def _read(self, start: int, count: int, other: int) -> Array:
        """(planes, rows, columns, channels)"""
        wanted = dict.fromkeys("tz", slice(other, other + 1))
        wanted[self._along] = slice(start, start + count)
        block = self.data[tuple(wanted.get(axis, slice(None)) for axis in self.axes)]
        last = [self.axes.index(axis) for axis in "yxc" if axis in self.axes]
        block = np.moveaxis(block, last, range(-len(last), 0))
        return np.asarray(block.reshape(-1, self.height, self.width, self.channels))

    def unwritten(self) -> Plane:
        """What stands for a plane that was never written."""
        shape = self.height, self.width
        return Plane(np.zeros((*shape, self.channels), self.data.dtype), np.zeros(shape, bool))

    def chunks(self) -> tuple[dict[tuple[int, int], list[Corner]], float]:
        """Those that exist, by their first plane, if any is absent; and the absent ones' share."""
        data, found = self.data, defaultdict(list)

        def note(chunk: Any) -> None:
            time, depth, top, left, channel = self.order(chunk.chunk_offset, 0)
            found[time, depth].append((channel, top, left))

        grid = np.ceil(np.divide(data.shape, data.chunks or 1)).prod()
        if share := max(1 - data.id.get_num_chunks() / grid, 0) if data.chunks else 0:
            data.id.chunk_iter(note)
        return dict(found), share

    def first_of(self, time: int, depth: int) -> tuple[int, int]:
        """The first plane of the chunks that hold this one."""
        return time - time % self.steps[0], depth - depth % self.steps[1]

    def area(self, corners: Iterable[Corner]) -> Mask | None:
        """What these chunks cover of a plane, unless that is all."""
        area = np.zeros((self.height, self.width), bool)
        for top, left in {corner[1:] for corner in corners}:
            area[top : top + self.steps[2], left : left + self.steps[3]] = True
        return None if area.all() else area


def written_planes(planes: Planes) -> Raster:
    """Of a still image, a cube or a Z stack: each plane is valid where its own chunks exist."""
    chunks, share = planes.chunks()
    if not share:
        return Raster(lambda time, depth: Plane(planes.read(time, depth)), planes.times)

    def holds(time: int, depth: int) -> bool:
        return planes.first_of(time, depth) in chunks

    def read(time: int, depth: int) -> Plane:
        if not holds(time, depth):
            return planes.unwritten()
        pixels, own = planes.read(time, depth), chunks[planes.first_of(time, depth)]
        areas = {c: planes.area(some) for c, some in groupby(sorted(own), lambda at: at[0])}
        absent = [c - c % planes.steps[4] not in areas for c in range(planes.channels)]
        if any(absent):  # As NaN they are dead bands, and the others keep their numbers.
            pixels = np.where(absent, np.float32("nan"), pixels)
        return Plane(pixels, valid_in_all(*areas.values()))

    lost = f"{100 * share:.3g}% of its chunks were never written, and were left out."
    return Raster(read, planes.times, warnings=(lost,), holds=holds)


def written_frames(planes: Planes) -> Raster:
    """Of a movie, up to the last frame that was written. The index of chunks shows most of it.

    Within a chunk, and in a data set without chunks, only the values tell. So a frame that is
    all fill counts as unwritten, unless fill is the movie's ordinary background.
    """
    data, step, (chunks, _) = planes.data, planes.steps[0], planes.chunks()
    fullest = max(map(len, chunks.values()), default=0)
    full = {at for at, own in chunks.items() if len(own) == fullest}
    length = min(max(chunks)[0] + step, planes.times) if chunks else planes.times
    area = planes.area(chain(*chunks.values())) if chunks else None
    dense = _is_dense(planes, min(full, default=(0, 0)), length, area)
    whole, area = (full, area) if dense else (set(chunks), None)
    if chunks and length - len({time for time, _ in whole}) * step > _MOST_SKIPPED:
        raise _too_many_skipped(data)

    def read(time: int, depth: int, *, alone: bool = False) -> Plane | None:
        if chunks and planes.first_of(time, depth) not in whole:
            return None
        pixels = planes.read(time, depth, alone=alone)
        blank = dense and _is_fill(pixels[0, :1], data).all() and _is_fill(pixels, data).all()
        return None if blank else Plane(pixels, area)

    if read(length - 1, 0, alone=True) is None:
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


def _is_dense(planes: Planes, first: tuple[int, int], length: int, area: Mask | None) -> bool:
    """Whether the first frame that holds anything holds mostly other values than the fill."""
    start, depth = first
    for time in range(start, min(length, start + _MOST_SKIPPED)):
        fill = _is_fill(planes.read(time, depth, alone=time == start), planes.data)
        if not fill.all():
            return bool((fill if area is None else fill[area]).mean() < 0.5)
    return False


def _is_fill(pixels: Array, data: Any) -> Mask:
    fill = data.fillvalue
    return np.asarray(np.isnan(pixels) if fill != fill else pixels == fill)
