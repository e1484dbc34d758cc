"""Texture as points: how strongly the image's own filters respond around each place."""

import math
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from embnorm_cli.arrays import Floats, Integers, strips
from embnorm_cli.presets import View
from embnorm_cli.views.levelling import level
from embnorm_cli.views.sampling import Sampling, Sheet, positions, scaled_axis
from embnorm_cli.views.scales import Copy, banded, separable, shrunk, whole_windows
from embnorm_cli.views.whitening import whiten, whitening

_FILTER_SIZE, _FILTERS = 5, 16
_NOISE = 0.08


def texture_view(view: View, copy: Copy, shape: tuple[int, int]) -> Sampling | None:
    """The local spread of each filter's response, and the local colour. None if it has no room."""
    margin = round(2 * view.pool)
    span = _FILTER_SIZE + 2 * margin
    copy = shrunk(copy, view.side or 1, shortest=span + 12)
    if min(copy.valid.shape) < span:
        return None
    pixels, usable = whole_windows(copy, _FILTER_SIZE)
    if not usable.any():
        return None
    stride = max(1, math.sqrt(np.count_nonzero(copy.valid) / (view.points or 1)))
    # Nearer to the edge, the pooling window would be cut off and so look unusual.
    centres = [margin + positions(length - 2 * margin, 1, stride) for length in usable.shape]
    down, across = (_pooling(c, n, view.pool) for c, n in zip(centres, usable.shape, strict=True))

    pooled = partial(separable, down=down, across=across)
    inside = usable[..., None].astype(np.float32)
    # The outermost pixels of a shrunk copy average fewer pixels, so they look different.
    inside[[0, -1]] = inside[:, [0, -1]] = 0
    valid = pooled(usable[..., None].astype(np.float32))[..., 0] > 0.95
    cover = np.maximum(pooled(inside), 0.1)
    responses = _responses(Copy(pixels, usable)) * inside
    half = _FILTER_SIZE // 2
    colour = pooled(pixels[half:-half, half:-half] * inside) / cover
    variance = pooled(np.square(responses)) / cover - np.square(pooled(responses) / cover)
    features = np.dstack([np.sqrt(np.maximum(variance, 0) + 1e-4), colour])

    # Chance alone moves a pooled value by more than this. In a computer-made pattern,
    # smaller differences are rounding and aliasing, which whitening must not magnify.
    noise = np.full(features.shape[2], _NOISE / view.pool, np.float32)
    noise[responses.shape[2] :] *= pixels[copy.valid].std() + 1e-6

    def points(sheet: Sheet) -> Floats:
        chosen = features[sheet][valid[sheet]]
        spread = np.hypot(chosen.std(axis=0), noise)
        least = float(np.mean(np.square(noise / spread)))
        white = whiten(
            (chosen - chosen.mean(axis=0)) / spread, view.dims, 1e-2, least=least, trims=view.trims
        )
        return level(white, valid[sheet], view)

    blur = max(view.pool, stride) / 2
    rows, columns = (
        scaled_axis(c + float(half), _FILTER_SIZE + 2 * view.pool, blur, full / small)
        for c, full, small in zip(centres, shape, copy.valid.shape, strict=True)
    )
    return Sampling(view, rows, columns, valid, points)


def _responses(copy: Copy) -> Floats:
    """Every window, on the leading whitened principal components of the usable ones."""
    size = (_FILTER_SIZE, _FILTER_SIZE)
    windows = sliding_window_view(copy.pixels, size, axis=(0, 1)).transpose(0, 1, 3, 4, 2)
    rows, columns = np.nonzero(copy.valid)
    every = len(rows) // 8000 | 1
    sample = windows[rows[::every], columns[::every]]
    mean, filters = whitening(sample.reshape(len(sample), -1), _FILTERS, 1e-4)
    responses = np.empty((*copy.valid.shape, filters.shape[1]), np.float32)
    for band in strips(windows):
        responses[band] = (windows[band].reshape(*responses[band].shape[:2], -1) - mean) @ filters
    return responses


def _pooling(centres: Integers, length: int, sigma: float) -> sparse.csr_array:
    reach = math.ceil(3 * sigma)
    offsets = np.arange(-reach, reach + 1)
    taps = centres[:, None] + offsets
    return banded(
        taps, np.exp(-0.5 * (offsets / sigma) ** 2) * ((taps >= 0) & (taps < length)), length
    )
