"""Short names for the array types in signatures, and ways through large arrays."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

T = TypeVar("T")
STRIP_VALUES = 1 << 21


def strips(array: Array, values: int = STRIP_VALUES) -> list[slice]:
    """Bands of rows that are small enough to convert at once."""
    step = max(1, values // array[0].size)
    return [slice(top, top + step) for top in range(0, len(array), step)]


def thinned(values: Array, most: int) -> Array:
    """Evenly spaced rows of `values`, at most `most` of them."""
    return values[:: 1 + len(values) // most]


def odd(step: int) -> int:
    """`step`, or the odd number after it. An even step could stay in the same few columns."""
    return step | 1


def joined(arrays: Sequence[Array]) -> Array:
    """The rows of all `arrays`. A single array is not copied."""
    return np.concatenate(arrays) if arrays[1:] else arrays[0]


def in_blocks(mask: Mask, step: int, shape: tuple[int, ...]) -> Mask:
    """A mask of every `step`-th pixel, back at the size `shape`."""
    return mask.repeat(step, 0).repeat(step, 1)[: shape[0], : shape[1]]


def block_maxima(values: Array, step: int) -> Array:
    """The highest in each square of `step` values. NaN counts only where there is nothing else."""
    for axis in (0, 1) if step > 1 else ():
        # Whole lines at a time, which is much faster than block by block.
        lines = values.swapaxes(0, axis)
        values = lines[::step].swapaxes(0, axis).copy()
        for start in range(1, min(step, len(lines))):
            some = lines[start::step]
            highest = values.swapaxes(0, axis)[: len(some)]
            np.fmax(highest, some, out=highest)
    return values


def block_sums(values: Floats, step: int) -> Floats:
    """The sum in each whole square of `step` values."""
    height, width = (side // step * step for side in values.shape)
    return np.asarray(sum(values[i:height:step, j:width:step] for i, j in np.ndindex(step, step)))


def spaced(items: Sequence[T], most: int) -> list[T]:
    """At most `most` of the items, evenly spaced."""
    count = min(most, len(items))
    return [items[(2 * i + 1) * len(items) // (2 * count)] for i in range(count)]


def in_8_bits(shares: Floats) -> Array:
    """Values from 0 to 1 as levels from 0 to 255. Any beyond are clipped."""
    return np.asarray(np.rint(255 * np.clip(shares, 0, 1)).astype(np.uint8))


def channel_mean(pixels: Array) -> Floats:
    """As `pixels.mean(axis=2)`, which is slow on a few channels of integers."""
    if pixels.dtype.kind == "f" or pixels.shape[2] > 4:
        return np.asarray(pixels.mean(axis=2))
    total = pixels[..., 0].astype(np.float64)
    for channel in range(1, pixels.shape[2]):
        total += pixels[..., channel]
    return np.asarray(total / pixels.shape[2])
