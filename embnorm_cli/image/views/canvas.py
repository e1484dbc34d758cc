"""The one size and the one scale of brightness on which images are compared."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.image.views.resampling import Copy, Units, resampled
from embnorm_cli.scene import MOST_CHANNELS, Scene
from embnorm_cli.support.arrays import Array, Floats, odd

# Enlarged further than this, an image is only blur. Its shorter side gets at least so many cells.
_MOST_ENLARGED, _FEWEST_CELLS = 3, 3
# Data that are not 8-bit are stretched between these percentiles of about so many pixels an image.
_PERCENTILES, _SAMPLE = (0.1, 99.9), 50_000
# Where the stretch is 0 to 1, values are clipped to these, so that none overflows.
_LIMITS = (-1, 2)


class Sketch(NamedTuple):
    """What fitting a canvas needs of a scene. `values` is a sample of its valid pixels."""

    shape: tuple[int, int]
    values: Array


class Canvas(NamedTuple):
    """shape : the usual size of the images; size : of their copies.

    low, high : what becomes 0 and 1. One value for grey and colour, else one a channel.
        Unsigned integers count as shares of their type's range, so 8 and 16 bits compare.
    """

    shape: tuple[int, int]
    size: tuple[int, int]
    low: Floats
    high: Floats

    def copy(self, scene: Scene) -> Copy:
        """The scene in colour, or in up to `MOST_CHANNELS` means of neighbouring channels."""
        if (sort := sort_of(scene.pixels.shape[2])) != len(self.low):
            own, theirs = (
                "grey or colour" if n == 1 else f"of {n} channels" for n in (sort, len(self.low))
            )
            raise InputError(
                f"it is {own}, and the references are {theirs}",
                "Compare it with images of its own kind.",
            )
        full = _full_scale(scene.pixels)
        units = Units(self.low * full, 1 / ((self.high - self.low) * full))
        with np.errstate(all="ignore"):
            pixels, valid = resampled(scene.pixels, scene.valid, self.size, units)
        pixels = np.clip(np.nan_to_num(pixels, copy=False), *_LIMITS, out=pixels)
        if pixels.shape[2] > MOST_CHANNELS:
            pixels = _means(pixels, MOST_CHANNELS)
        return Copy(pixels.repeat(3, axis=2) if pixels.shape[2] == 1 else pixels, valid)


def sketch(scene: Scene) -> Sketch:
    """Small enough to keep for many scenes."""
    places = np.flatnonzero(scene.valid)
    places = places[:: odd(1 + len(places) * scene.pixels.shape[2] // (3 * _SAMPLE))]
    return Sketch(scene.shape, scene.pixels[np.unravel_index(places, scene.shape)])


def canvas_for(sketches: Sequence[Sketch], side: int, cell: int) -> Canvas:
    """Copies have about side² pixels, in whole cells. The commonest sort of image decides."""
    sort = Counter(sort_of(one.values.shape[1]) for one in sketches).most_common(1)[0][0]
    alike = [one for one in sketches if sort_of(one.values.shape[1]) == sort]
    shape, count = Counter(one.shape for one in alike).most_common(1)[0]
    if 2 * count <= len(alike):
        shape = sorted((one.shape for one in alike), key=math.prod)[len(alike) // 2]
    # 8-bit pictures are taken as they are. Other data are stretched over what they use.
    low, high = np.zeros(1), np.ones(1)
    if sort != 1 or any(one.values.dtype != np.uint8 for one in alike):
        shares = [one.values.reshape(-1, sort) / _full_scale(one.values) for one in alike]
        ends = [np.percentile(share.astype(float), _PERCENTILES, axis=0) for share in shares]
        low, high = np.median(ends, axis=0)
        high = np.where(high > low, high, low + np.where(low != 0, np.abs(low), 1))
    return Canvas(shape, size_for(shape, side, cell), low, high)


def size_for(shape: tuple[float, float], side: int, cell: int) -> tuple[int, int]:
    """Of a copy of about side² pixels, in whole cells."""
    cells = min(side, _MOST_ENLARGED * math.sqrt(math.prod(shape))) ** 2 / cell**2
    short = max(_FEWEST_CELLS, round(math.sqrt(cells * min(shape) / max(shape))))
    long = max(short, round(cells / short))
    rows, columns = (short, long) if shape[0] <= shape[1] else (long, short)
    return rows * cell, columns * cell


def as_colour(pixels: Floats) -> Floats:
    """Three channels, from a copy with any number."""
    count = pixels.shape[2]
    return pixels if count == 3 else pixels[..., [0, 1, 1]] if count == 2 else _means(pixels, 3)


def _full_scale(pixels: Array) -> float:
    return float(np.iinfo(pixels.dtype).max) if pixels.dtype.kind == "u" else 1.0


def sort_of(channels: int) -> int:
    """Grey and colour are one sort: a colour image can happen to be all grey."""
    return 1 if channels == 3 else channels


def _means(pixels: Floats, count: int) -> Floats:
    return np.dstack([group.mean(axis=2) for group in np.array_split(pixels, count, axis=2)])
