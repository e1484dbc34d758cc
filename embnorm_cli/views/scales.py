"""Copies of an image at smaller scales, free of its unit and offset."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from embnorm_cli.arrays import STRIP_VALUES, Array, Floats, Mask, strips
from embnorm_cli.presets import MOST_CHANNELS
from embnorm_cli.scene import Scene
from embnorm_cli.views.whitening import principal_axes

# The finest copy is the image itself up to this many pixels, and half its size above.
_WHOLE_UP_TO = 448**2


class Copy(NamedTuple):
    """pixels : float32 (rows, columns, channels); 0 where not `valid`."""

    pixels: Floats
    valid: Mask


class Units(NamedTuple):
    """(value − offset) · gain lies between 0 and 1 in every channel."""

    offset: Floats
    gain: Floats

    def apply(self, pixels: Array, valid: Mask) -> Floats:
        """As float32, and 0 where not `valid`."""
        # An offset of 10⁶ on a range of 10 needs the precision of float64.
        precise = (
            np.float32 if pixels.dtype.itemsize < 4 and pixels.dtype.kind != "f" else np.float64
        )
        with np.errstate(all="ignore"):
            unit = pixels * self.gain.astype(precise)
            unit -= (self.offset * self.gain).astype(precise)
            unit = unit.astype(np.float32, copy=False)
        if not valid.all():
            unit[~valid] = 0
        return np.asarray(unit)


def units_of(scene: Scene) -> Units:
    """From the range of the valid pixels. A constant channel gets a gain of 0."""
    pixels = scene.pixels
    low, high = np.full(pixels.shape[2], np.inf), np.full(pixels.shape[2], -np.inf)
    for rows in strips(pixels):
        valid = scene.valid[rows]
        if valid.any():
            values = pixels[rows].reshape(-1, len(low)) if valid.all() else pixels[rows][valid]
            values = np.ascontiguousarray(values.T)
            low, high = np.minimum(low, values.min(axis=1)), np.maximum(high, values.max(axis=1))
    varies = high > low
    # Colours and the bands of a cube share one unit. Other channels may each have their own.
    if varies.any() and (len(low) == 3 or scene.kind == "cube"):
        low[varies], high[varies] = low[varies].min(), high[varies].max()
    half_range = high / 2 - low / 2
    usable = half_range > 1e-300
    return Units(low, np.divide(0.5, half_range, out=np.zeros(len(low)), where=usable))


def finest_copy(scene: Scene, patch_size: int) -> Copy:
    """The image at full or half size, less channels that are constant."""
    height, width = scene.shape
    halve = height * width > _WHOLE_UP_TO and min(height, width) >= 4 * patch_size
    units = units_of(scene)
    pixels = scene.pixels
    shape = (-(-height // 2), -(-width // 2)) if halve else (height, width)
    copy = _resampled(pixels, scene.valid, shape, units)
    pixels = (
        copy.pixels[..., units.gain > 0]
        if 0 < np.count_nonzero(units.gain) < len(units.gain)
        else copy.pixels
    )
    if scene.kind == "image" and len(units.gain) not in (1, 3) and copy.valid.any():
        # By spread, not range, or a bright flaw would shrink the one channel that shows it.
        pixels = pixels * (0.2 / (pixels[copy.valid].std(axis=0) + 1e-6))
    if pixels.shape[2] > MOST_CHANNELS and copy.valid.any():
        sample = pixels[copy.valid][:: 1 + copy.valid.sum() // 20_000]
        pixels = pixels @ principal_axes(sample - sample.mean(axis=0), MOST_CHANNELS)[1]
    return Copy(pixels, copy.valid)


def shrunk(copy: Copy, side: int, shortest: int) -> Copy:
    """A copy with about side² valid pixels, and no edge shrunk below `shortest`."""
    height, width = copy.valid.shape
    factor = min(math.sqrt(np.count_nonzero(copy.valid)) / side, min(height, width) / shortest)
    if factor <= 1:
        return copy
    return _resampled(*copy, (round(height / factor), round(width / factor)), None)


def logarithm(copy: Copy, offset: float) -> Copy:
    """Brightness above the darkest pixel, on a scale where shadow counts as much as highlight."""
    values = (
        copy.pixels.reshape(-1, copy.pixels.shape[2])
        if copy.valid.all()
        else copy.pixels[copy.valid]
    )
    if not values.size:
        return copy
    # The offset keeps the darkest noise from being magnified without bound.
    spread = float(values[:: 1 + len(values) // 100_000].std()) or 1.0
    pixels = np.maximum(copy.pixels - values.min(), 0)
    pixels /= offset * spread
    return Copy(np.log1p(pixels, out=pixels), copy.valid)


def whole_windows(copy: Copy, size: int) -> Copy:
    """The pixels, and for each window of `size`, by its top left corner, whether to use it.

    A window that touches a hole is left out. If holes are so scattered that few windows
    would remain, they are filled from the valid pixels around them instead.
    """
    pixels, valid = copy
    height, width = valid.shape
    corners = (
        slice(size // 2, size // 2 + height - size + 1),
        slice(size // 2, size // 2 + width - size + 1),
    )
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


def separable(values: Floats, down: sparse.csr_array, across: sparse.csr_array) -> Floats:
    """Apply `down` to the rows and `across` to the columns of (rows, columns, channels)."""
    tall = (down @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
    wide = across @ tall.swapaxes(0, 1).reshape(tall.shape[1], -1)
    return np.asarray(wide).reshape(-1, len(tall), values.shape[2]).swapaxes(0, 1)


def _resampled(pixels: Array, valid: Mask, shape: tuple[int, int], units: Units | None) -> Copy:
    """Average the valid pixels under a tent, a strip at a time."""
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
            cover[top : top + step] = separable(
                valid[rows, :, None].astype(np.float32), weights[:, rows], across
            )[..., 0]
        small[top : top + step] = separable(block, weights[:, rows], across)
    if valid.all():
        return Copy(small, np.ones(shape, bool))
    # Amid scattered holes no pixel is fully covered, so ask for most of the usual cover.
    kept = cover >= 0.8 * np.median(cover[cover > 0])
    small *= np.divide(1, cover, out=np.zeros_like(cover), where=kept)[..., None]
    return Copy(small, kept)


def _tent(count: int, length: int) -> sparse.csr_array:
    """(count, length): each row averages the pixels around one pixel of the smaller copy."""
    scale = length / count
    centres = (np.arange(count) + 0.5) * scale - 0.5
    taps = np.floor(centres)[:, None].astype(int) + np.arange(
        -math.ceil(scale), math.ceil(scale) + 2
    )
    weights = np.maximum(1 - np.abs(taps - centres[:, None]) / scale, 0)
    weights[(taps < 0) | (taps >= length)] = 0
    return banded(taps, weights, length)


def banded(taps: Array, weights: Floats, length: int) -> sparse.csr_array:
    """The matrix whose row i has `weights[i]`, scaled to sum to 1, in the columns `taps[i]`."""
    weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
    rows, places = np.nonzero(weights)
    return sparse.csr_array(
        (weights[rows, places], (rows, taps[rows, places])), shape=(len(taps), length)
    )
