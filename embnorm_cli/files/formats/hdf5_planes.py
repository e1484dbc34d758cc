"""Read the planes of an HDF5 data set whose axes are known, a few at a time."""

from functools import lru_cache
from typing import Any

import numpy as np

from embnorm_cli.support.arrays import Array

_BLOCK_BYTES, _LEAST_BYTES = 400_000_000, 1_000_000


class Planes:
    """`axes` has a letter for each axis of `data`, as `hdf5_axes` gives them."""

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
