"""Copies of an image at another size, averaged over its valid pixels alone."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from embnorm_cli.support.arrays import STRIP_VALUES, Array, Floats, Mask, strips
from embnorm_cli.views.units import Units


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
            cover[top : top + step] = separable(
                valid[rows, :, None].astype(np.float32), weights[:, rows], across
            )[..., 0]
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
    down = down[rows]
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
    taps = np.floor(centres)[:, None].astype(int) + np.arange(
        -math.ceil(reach), math.ceil(reach) + 2
    )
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
