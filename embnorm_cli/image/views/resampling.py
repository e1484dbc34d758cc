"""Copies of an image in one unit and at another size, made from its valid pixels alone."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import STRIP_VALUES, Array, Floats, Integers, Mask, strips


class Units(NamedTuple):
    """(value − offset) · gain lies between 0 and 1 in every channel."""

    offset: Floats
    gain: Floats

    def apply(self, pixels: Array, valid: Mask) -> Floats:
        """As float32, and 0 where not `valid`."""
        # An offset of 10⁶ on a range of 10 needs the precision of float64.
        coarse = pixels.dtype.itemsize < 4 and pixels.dtype.kind != "f"
        precise = np.float32 if coarse else np.float64
        with np.errstate(all="ignore"):
            unit = pixels * self.gain.astype(precise)
            unit -= (self.offset * self.gain).astype(precise)
            unit = unit.astype(np.float32, copy=False)
        if not valid.all():
            unit[~valid] = 0
        return np.asarray(unit)


def units_of(scene: Scene) -> Units:
    """From the range of the valid pixels. A constant channel gets a gain of 0."""
    channels = scene.pixels.shape[2]
    low, high = np.full(channels, np.inf), np.full(channels, -np.inf)
    for rows in strips(scene.pixels):
        pixels, valid = scene.pixels[rows], scene.valid[rows]
        if valid.any():
            values = pixels.reshape(-1, channels) if valid.all() else pixels[valid]
            values = np.ascontiguousarray(values.T)
            low = np.minimum(low, values.min(axis=1))
            high = np.maximum(high, values.max(axis=1))
    varies = high > low
    # Colours and the bands of a cube share one unit. Other channels may each have their own.
    if varies.any() and (channels == 3 or scene.kind == "cube"):
        low[varies], high[varies] = low[varies].min(), high[varies].max()
    # Halved first, since the whole range of float64 would overflow.
    half_range = high / 2 - low / 2
    usable = half_range > 1e-300
    return Units(low, np.divide(0.5, half_range, out=np.zeros(channels), where=usable))


class Copy(NamedTuple):
    """pixels : float32 (rows, columns, channels); 0 where not `valid`."""

    pixels: Floats
    valid: Mask


def shrunk(copy: Copy, side: int, shortest: int) -> Copy:
    """A copy with about side² valid pixels, and no edge shrunk below `shortest`."""
    height, width = copy.valid.shape
    factor = min(math.sqrt(np.count_nonzero(copy.valid)) / side, min(height, width) / shortest)
    if factor <= 1:
        return copy
    return resampled(*copy, (round(height / factor), round(width / factor)), None)


def separable(values: Floats, down: sparse.csr_array, across: sparse.csr_array) -> Floats:
    """Apply `down` to the rows and `across` to the columns of (rows, columns, channels)."""
    tall = (down @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
    wide = across @ tall.swapaxes(0, 1).reshape(tall.shape[1], -1)
    return np.asarray(wide).reshape(-1, len(tall), values.shape[2]).swapaxes(0, 1)


def resampled(
    pixels: Array,
    valid: Mask,
    shape: tuple[int, int],
    units: Units | None,
    least_cover: float = 0.8,
) -> Copy:
    """Average the valid pixels under a tent, a strip at a time.

    A new pixel is valid if valid ones cover `least_cover` of what they usually cover of one.
    Amid scattered holes, no new pixel is covered fully.
    """
    small = np.empty((*shape, pixels.shape[2]), np.float32)
    if shape == valid.shape and units:
        for rows in strips(pixels):
            small[rows] = units.apply(pixels[rows], valid[rows])
        return Copy(small, valid)
    down, across = _tent(shape[0], valid.shape[0]), _tent(shape[1], valid.shape[1])
    cover = np.ones(shape, np.float32)

    step = max(1, STRIP_VALUES * shape[0] // pixels.size)
    for top in range(0, shape[0], step):
        weights = down[top : top + step]
        rows = slice(weights.indices.min(), weights.indices.max() + 1)
        block = units.apply(pixels[rows], valid[rows]) if units else pixels[rows]
        if not valid[rows].all():
            block = block * valid[rows, :, None]
            inside = valid[rows, :, None].astype(np.float32)
            cover[top : top + step] = separable(inside, weights[:, rows], across)[..., 0]
        small[top : top + step] = separable(block, weights[:, rows], across)
    if valid.all():
        return Copy(small, np.ones(shape, bool))
    kept = cover >= least_cover * np.median(cover[cover > 0])
    small *= np.divide(1, cover, out=np.zeros_like(cover), where=kept)[..., None]
    return Copy(small, kept)


def enlarged(
    grid: Floats, shape: tuple[int, int], shift: tuple[int, int] = (0, 0), rows: slice = slice(None)
) -> Floats:
    """Those `rows` of `grid`, laid over an image of `shape` and then moved by `shift` pixels."""
    down, across = (_tent(*sizes) for sizes in zip(shape, grid.shape, shift, strict=True))
    return interpolated(grid, down[rows], across)


def interpolated(grid: Floats, down: sparse.csr_array, across: sparse.csr_array) -> Floats:
    """`down` @ `grid` @ `across`.T, from only those rows that `down` uses."""
    used = slice(down.indices.min(), down.indices.max() + 1)
    return np.asarray(down[:, used] @ np.ascontiguousarray((across @ grid[used].T).T))


@lru_cache(16)
def _tent(count: int, length: int, shift: int = 0) -> sparse.csr_array:
    """(count, length): each row averages the pixels around one pixel of the copy.

    For a larger copy that is linear interpolation. `shift` moves the copy by so many pixels.
    """
    scale = length / count
    centres = np.clip((np.arange(count) + 0.5 - shift) * scale - 0.5, 0, length - 1)
    reach = max(scale, 1)
    offsets = np.arange(-math.ceil(reach), math.ceil(reach) + 2)
    taps = np.floor(centres)[:, None].astype(int) + offsets
    weights = np.maximum(1 - np.abs(taps - centres[:, None]) / reach, 0)
    weights[(taps < 0) | (taps >= length)] = 0
    return banded(taps, weights, length)


def banded(taps: Array, weights: Floats, length: int) -> sparse.csr_array:
    """The matrix whose row i has `weights[i]`, scaled to sum to 1, in the columns `taps[i]`."""
    weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
    rows, places = np.nonzero(weights)
    return sparse.csr_array(
        (weights[rows, places], (rows, taps[rows, places])), shape=(len(taps), length)
    )


def positions(length: int, size: int, stride: float) -> Integers:
    """Where windows of `size` start: evenly, at most `stride` apart, from edge to edge."""
    count = math.ceil((length - size) / stride) + 1
    return np.unique(np.linspace(0, length - size, count).round().astype(int))


def whole_windows(copy: Copy, size: int) -> Copy:
    """The pixels, and for each window of `size`, by its top left corner, whether to use it.

    A window that touches a hole is left out. If holes are so scattered that few windows
    would remain, they are filled from the valid pixels around them instead.
    """
    pixels, valid = copy
    corners = tuple(slice(size // 2, size // 2 + length - size + 1) for length in valid.shape)
    if valid.all():
        return Copy(pixels, valid[corners])
    cover = ndimage.uniform_filter(valid.astype(np.float32), size)[corners]
    whole, mostly = cover > 1 - 0.5 / size**2, cover > 0.4
    if np.count_nonzero(whole) >= 0.3 * np.count_nonzero(mostly):
        return Copy(pixels, whole)
    return Copy(fill_from_around(pixels, valid, 0.6), mostly)


def fill_from_around(values: Floats, valid: Mask, sigma: float) -> Floats:
    """`values`, with each cell that is not `valid` the Gaussian mean of the valid ones near it."""
    if valid.all():
        return values
    inside = valid.reshape(valid.shape + (1,) * (values.ndim - 2))
    weight, total = (
        ndimage.gaussian_filter(array, sigma, axes=(0, 1))
        for array in (inside.astype(np.float32), np.where(inside, values, 0))
    )
    reached = weight > 0.02
    filled = np.divide(total, weight, out=values.copy(), where=~inside & reached)
    return fill_from_nearest(filled, valid | reached.reshape(valid.shape))


def fill_from_nearest(values: Floats, valid: Mask) -> Floats:
    """`values`, with each cell that is not `valid` taken from the nearest that is."""
    if valid.all():
        return values
    nearest = ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
    return np.asarray(values[tuple(nearest)])
