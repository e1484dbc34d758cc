"""Texture as points: how strongly the image's own filters respond around each place."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from embnorm_cli.image.views.copies import Source
from embnorm_cli.image.views.resampling import banded, positions, separable, whole_windows
from embnorm_cli.image.views.view import Axis, Footprint, Sampling, Sheet, ViewOfCopy, scaled_axes
from embnorm_cli.image.views.whitening import level, whitening
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, Integers, Mask, odd, strips

# The filters are this many leading components of about so many windows of this size.
_FILTERS, _SAMPLE, _SIZE = 16, 8000, 5
# What chance alone does to a value pooled over σ = 1. In a computer-made pattern, smaller
# differences are rounding and aliasing, which whitening must not magnify.
_NOISE = 0.08
_DIMS = 48


@dataclass(frozen=True, kw_only=True)
class TextureView(ViewOfCopy):
    """A point is the local spread of each filter's response, and the local colour.

    pool : σ, in pixels of the copy, over which these are pooled.
    blur : σ with which a score is spread, as a share of `pool` or of the stride.
    margin : in σ, how far points keep from the edge, where their pooling is cut off.
    """

    pool: float
    blur: float = 0.75
    margin: float = 0.3
    label = "texture"

    def describe(self, source: Source) -> Sampling | None:
        span, margin = _SIZE + 2 * round(2 * self.pool), round(self.margin * self.pool)
        copy = source.copy(self.side, self.log, shortest=span + 12)
        if min(copy.valid.shape) < span:
            return None
        pixels, usable = whole_windows(copy, _SIZE)
        if not usable.any():
            return None
        stride = max(1, math.sqrt(np.count_nonzero(copy.valid) / (self.points or 1)))
        corners = [margin + positions(length - 2 * margin, 1, stride) for length in usable.shape]
        features, valid = _features(pixels, usable, corners, self.pool)
        noise = np.full(features.shape[2], _NOISE / self.pool, np.float32)
        noise[-pixels.shape[2] :] *= pixels[copy.valid].std() + 1e-6
        size, blur = _SIZE + 2 * self.pool, max(self.pool, stride) * self.blur
        axes = scaled_axes([one + _SIZE // 2 for one in corners], size, blur, source.scene, copy)
        certainty = np.sqrt(np.outer(*map(self._share, axes, source.scene.shape)), dtype=np.float32)

        def points(sheet: Sheet) -> Floats:
            raw = features[sheet][valid[sheet]]
            spread = np.hypot(raw.std(axis=0), noise)
            least = float(np.mean(np.square(noise / spread)))
            scaled = (raw - raw.mean(axis=0)) / spread
            white = whitening(scaled, _DIMS, 1e-2, least=least, trims=2).apply(scaled)
            if self.margin < 2:
                white *= certainty[sheet][valid[sheet]][:, None]
            return level(white, valid[sheet], self.level)

        return Sampling(*axes, valid, points, self.points)

    def footprint(self, scene: Scene) -> Footprint:
        return Footprint(self.points or 1, _DIMS)

    def _share(self, axis: Axis, length: int) -> Floats:
        """Of the usual pixels, how many each point pools. Those at the edge are damped by it."""
        scale = axis.size / (_SIZE + 2 * self.pool)
        inward = np.minimum(axis.centres, length - 1 - axis.centres) / scale - _SIZE / 2
        return np.asarray(np.clip(0.5 + inward / (3 * self.pool), 0.4, 1))


def _features(
    pixels: Floats, usable: Mask, corners: list[Integers], pool: float
) -> tuple[Floats, Mask]:
    """The points before whitening, pooled around the windows at `corners`, and which are valid."""
    down, across = (_pooling(*one, pool) for one in zip(corners, usable.shape, strict=True))
    pooled = partial(separable, down=down, across=across)
    inside, half = usable[..., None].astype(np.float32), _SIZE // 2
    valid = pooled(inside)[..., 0] > 0.95
    # The outermost pixels of a shrunk copy average fewer pixels, so they look different.
    inside[[0, -1]] = inside[:, [0, -1]] = 0
    cover = np.maximum(pooled(inside), 0.1)
    responses = _responses(pixels, usable) * inside
    colour = pooled(pixels[half:-half, half:-half] * inside) / cover
    variance = pooled(np.square(responses)) / cover - np.square(pooled(responses) / cover)
    return np.dstack([np.sqrt(np.maximum(variance, 0) + 1e-4), colour]), valid


def _responses(pixels: Floats, usable: Mask) -> Floats:
    """Of every window to the filters, which are the whitening of the `usable` ones."""
    windows = sliding_window_view(pixels, (_SIZE, _SIZE), axis=(0, 1)).transpose(0, 1, 3, 4, 2)
    rows, columns = np.nonzero(usable)
    every = odd(len(rows) // _SAMPLE)
    sample = windows[rows[::every], columns[::every]]
    filters = whitening(sample.reshape(len(sample), -1), _FILTERS, 1e-4)
    bands = (windows[band] for band in strips(windows))
    return np.concatenate([filters.apply(one.reshape(*one.shape[:2], -1)) for one in bands])


def _pooling(centres: Integers, length: int, sigma: float) -> sparse.csr_array:
    reach = math.ceil(3 * sigma)
    offsets = np.arange(-reach, reach + 1)
    taps = centres[:, None] + offsets
    inside = (taps >= 0) & (taps < length)
    return banded(taps, np.exp(-0.5 * (offsets / sigma) ** 2) * inside, length)
