"""Texture as points: how strongly the image's own filters respond around each place."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from embnorm_cli.image.views.copies import Copier
from embnorm_cli.image.views.resampling import Copy, banded, separable, whole_windows
from embnorm_cli.image.views.view import (
    Footprint,
    Sampling,
    Sheet,
    Source,
    View,
    positions,
    scaled_axis,
)
from embnorm_cli.image.views.whitening import level, whitening
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, Integers, Mask, odd, strips

_SAMPLE_FOR_FILTERS = 8000


class Filters(NamedTuple):
    """The whitening of an image's windows, and the spread of its pixels."""

    mean: Floats
    matrix: Floats
    contrast: Floats


class _Windows(NamedTuple):
    """A copy, and which of its windows to use, by their top left corners."""

    copy: Copy
    usable: Mask


@dataclass(frozen=True, kw_only=True)
class TextureView(View):
    """A point is the local spread of each filter's response, and the local colour.

    pool : σ, in pixels of the copy, over which these are pooled.
    blur : σ with which a score is spread, as a share of `pool` or of the stride.
    margin : in σ, how far points keep from the edge, where their pooling is cut off.
    filters, filter_size : this many leading components of the windows of this size.
    noise : what chance alone does to a value pooled over σ = 1. In a computer-made pattern,
        smaller differences are rounding and aliasing, which whitening must not magnify.
    dims, floor, trims : see `whitening`.
    level, frame : see `level`.
    """

    copier: Copier
    pool: float
    blur: float = 0.5
    margin: float = 2
    filters: int = 16
    filter_size: int = 5
    noise: float = 0.08
    dims: int = 48
    floor: float = 1e-2
    trims: int = 2
    level: float = 0
    frame: float = 0.05

    def describe(self, source: Source) -> Sampling | None:
        windows = self._windows(source)
        if windows is None:
            return None
        filters = self._filters(windows)
        raw = self._features(source.scene, windows, filters)

        def points(sheet: Sheet) -> Floats:
            whitened = self._whitened(raw.points(sheet), filters)
            if self.margin < 2:
                whitened *= self._certainty(raw, source.scene)[sheet][raw.valid[sheet]][:, None]
            return level(whitened, raw.valid[sheet], self.level, self.frame)

        return replace(raw, points=points)

    def footprint(self, scene: Scene) -> Footprint:
        return Footprint(self.points or 1, self.dims)

    def name(self, sampling: Sampling) -> str:
        return f"texture, {sampling.rows.size:.0f} px"

    def with_patches(self, size: int | None, stride: int | None) -> Self:
        return replace(self, copier=replace(self.copier, room_for=size or self.copier.room_for))

    @property
    def _margin(self) -> int:
        return round(self.margin * self.pool)

    def _certainty(self, points: Sampling, scene: Scene) -> Floats:
        """A factor for each point that damps those at the edge, which pool fewer pixels."""
        shares = []
        for axis, length in zip((points.rows, points.columns), scene.shape, strict=True):
            scale = axis.size / (self.filter_size + 2 * self.pool)
            inward = (
                np.minimum(axis.centres, length - 1 - axis.centres) / scale - self.filter_size / 2
            )
            shares.append(np.clip(0.5 + inward / (3 * self.pool), 0.4, 1))
        return np.sqrt(np.outer(*shares), dtype=np.float32)

    def _windows(self, source: Source) -> _Windows | None:
        span = self.filter_size + 2 * round(2 * self.pool)
        copy = self.copier.copy(source, shortest=span + 12)
        if min(copy.valid.shape) < span:
            return None
        pixels, usable = whole_windows(copy, self.filter_size)
        return _Windows(Copy(pixels, copy.valid), usable) if usable.any() else None

    def _sliding(self, pixels: Floats) -> Floats:
        """(rows, columns, size, size, channels)."""
        size = (self.filter_size, self.filter_size)
        return sliding_window_view(pixels, size, axis=(0, 1)).transpose(0, 1, 3, 4, 2)

    def _filters(self, windows: _Windows) -> Filters:
        copy, usable = windows
        rows, columns = np.nonzero(usable)
        every = odd(len(rows) // _SAMPLE_FOR_FILTERS)
        sample = self._sliding(copy.pixels)[rows[::every], columns[::every]]
        contrast = copy.pixels[copy.valid].std() + 1e-6
        return Filters(*whitening(sample.reshape(len(sample), -1), self.filters, 1e-4), contrast)

    def _responses(self, pixels: Floats, filters: Filters) -> Floats:
        windows = self._sliding(pixels)
        responses = np.empty((*windows.shape[:2], filters.matrix.shape[1]), np.float32)
        for band in strips(windows):
            flat = windows[band].reshape(*responses[band].shape[:2], -1)
            responses[band] = (flat - filters.mean) @ filters.matrix
        return responses

    def _features(self, scene: Scene, windows: _Windows, filters: Filters) -> Sampling:
        """The points before whitening."""
        (copy, usable), margin, half = windows, self._margin, self.filter_size // 2
        stride = max(1, math.sqrt(np.count_nonzero(copy.valid) / (self.points or 1)))
        centres = [margin + positions(length - 2 * margin, 1, stride) for length in usable.shape]
        down, across = (
            _pooling(*one, self.pool) for one in zip(centres, usable.shape, strict=True)
        )

        pooled = partial(separable, down=down, across=across)
        inside = usable[..., None].astype(np.float32)
        valid = pooled(inside)[..., 0] > 0.95
        # The outermost pixels of a shrunk copy average fewer pixels, so they look different.
        inside[[0, -1]] = inside[:, [0, -1]] = 0
        cover = np.maximum(pooled(inside), 0.1)
        responses = self._responses(copy.pixels, filters) * inside
        colour = pooled(copy.pixels[half:-half, half:-half] * inside) / cover
        variance = pooled(np.square(responses)) / cover - np.square(pooled(responses) / cover)
        features = np.dstack([np.sqrt(np.maximum(variance, 0) + 1e-4), colour])

        size, blur = self.filter_size + 2 * self.pool, max(self.pool, stride) * self.blur
        rows, columns = (
            scaled_axis(c + float(half), size, blur, full / small)
            for c, full, small in zip(centres, scene.shape, copy.valid.shape, strict=True)
        )
        return Sampling(
            rows, columns, valid, lambda sheet: features[sheet][valid[sheet]], self.points
        )

    def _whitened(self, features: Floats, filters: Filters) -> Floats:
        noise = np.full(features.shape[1], self.noise / self.pool, np.float32)
        noise[filters.matrix.shape[1] :] *= filters.contrast
        spread = np.hypot(features.std(axis=0), noise)
        least = float(np.mean(np.square(noise / spread)))
        standardised = (features - features.mean(axis=0)) / spread
        white = whitening(standardised, self.dims, self.floor, least=least, trims=self.trims)
        return white.apply(standardised)


def _pooling(centres: Integers, length: int, sigma: float) -> sparse.csr_array:
    reach = math.ceil(3 * sigma)
    offsets = np.arange(-reach, reach + 1)
    taps = centres[:, None] + offsets
    return banded(
        taps, np.exp(-0.5 * (offsets / sigma) ** 2) * ((taps >= 0) & (taps < length)), length
    )
