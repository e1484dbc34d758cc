"""Patches as points: whitened and of all channels, or grey and raw as in the paper."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from embnorm_cli.image.views.copies import Copier
from embnorm_cli.image.views.resampling import Copy, units_of, whole_windows
from embnorm_cli.image.views.view import (
    Axis,
    Footprint,
    Sampling,
    Sheet,
    Source,
    ViewOfPatches,
    positions,
    scaled_axis,
)
from embnorm_cli.image.views.whitening import Whitening, level, whitening
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class PatchView(ViewOfPatches):
    """dims : principal components of a point, for up to three channels; more get more.

    floor : the share of the largest variance that whitening adds to each.
    fading : give later components less and less weight. With a hard cut, a tiny change of the
        image can swap the last component kept for the next one, and make a score jump.
    widest_stride : as a share of a patch, so that no flaw falls between two.
    blur : σ with which a score is spread, as a share of a patch and of the stride.
    level, frame : see `level`.
    """

    copier: Copier
    dims: int
    floor: float = 1e-4
    fading: bool = False
    widest_stride: float = 0.75
    blur: tuple[float, float] = (0.3, 0.4)
    level: float = 0
    frame: float = 0.05

    def describe(self, source: Source) -> Sampling:
        self.require_room(source.scene)
        raw = self._patches(source)

        def points(sheet: Sheet) -> Floats:
            patches = raw.points(sheet)
            white = self._whitening(patches)
            return level(white.apply(patches), raw.valid[sheet], self.level, self.frame)

        return replace(raw, points=points)

    def footprint(self, scene: Scene) -> Footprint:
        area = min(scene.valid.size, self.copier.side**2) if self.copier.side else scene.valid.size
        stride = self.stride or self.widest_stride * self.patch_size
        return Footprint(area / stride**2, self.patch_size**2)

    def name(self, sampling: Sampling) -> str:
        return f"patches, {sampling.rows.size:.0f} px"

    def with_patches(self, size: int | None, stride: int | None) -> Self:
        copier = replace(self.copier, room_for=size or self.copier.room_for)
        return replace(super().with_patches(size, stride), copier=copier)

    def _patches(self, source: Source) -> Sampling:
        """The patches as they are."""
        size = self.patch_size
        copy = self.copier.copy(source, shortest=max(16, 2 * size))
        pixels, usable = whole_windows(copy, size)
        even = math.sqrt(np.count_nonzero(copy.valid) / (self.points or 1))
        stride = self.stride or max(1, min(even, self.widest_stride * size))
        top, left = (positions(length, size, stride) for length in copy.valid.shape)
        valid = usable[top[:, None], left]
        windows = sliding_window_view(pixels, (size, size), axis=(0, 1)).transpose(0, 1, 3, 4, 2)

        def patches(sheet: Sheet) -> Floats:
            rows, columns = np.nonzero(valid[sheet])
            chosen = windows[top[sheet[0]][rows], left[sheet[1]][columns]]
            return np.asarray(chosen.reshape(len(rows), windows[0, 0].size))

        blur = max(self.blur[0] * size, self.blur[1] * stride)
        sides = zip((top, left), source.scene.shape, copy.valid.shape, strict=True)
        rows, columns = (
            scaled_axis(starts + (size - 1) / 2, size, blur, full / small)
            for starts, full, small in sides
        )
        return Sampling(rows, columns, valid, patches, self.points)

    def _whitening(self, patches: Floats) -> Whitening:
        channels = patches.shape[1] // self.patch_size**2
        mean, matrix = whitening(patches, self.dims * max(channels, 3) // 3, self.floor)
        if self.fading:
            matrix *= np.sqrt(np.linspace(1, 0, matrix.shape[1], endpoint=False))
        return Whitening(mean, matrix)


@dataclass(frozen=True, kw_only=True)
class RawPatchView(ViewOfPatches):
    """The patches start at the top left corner. luma : the weights of red, green and blue."""

    luma: tuple[float, float, float] = (0.2125, 0.7154, 0.0721)

    def describe(self, source: Source) -> Sampling:
        scene, size, stride = source.scene, self.patch_size, self.stride or 1
        self.require_room(scene)
        units = units_of(scene)
        # Back to the channels' own proportions, which `units` evens out.
        ranges = np.divide(1, units.gain, out=np.zeros(len(units.gain)), where=units.gain > 0)
        weights = ranges / (ranges.max() or 1) * (np.array(self.luma) if len(ranges) == 3 else 1)
        grey = units.apply(scene.pixels, scene.valid) @ weights.astype(np.float32)
        pixels, usable = whole_windows(Copy(grey, scene.valid), size)
        windows = sliding_window_view(pixels, (size, size))[::stride, ::stride]
        valid = usable[::stride, ::stride]

        def points(sheet: Sheet) -> Floats:
            return np.asarray(windows[sheet][valid[sheet]].reshape(-1, size**2))

        rows, columns = (Axis(np.arange(n) * stride + (size - 1) / 2, size, 0) for n in valid.shape)
        return Sampling(rows, columns, valid, points, self.points)

    def footprint(self, scene: Scene) -> Footprint:
        return Footprint(scene.valid.size / (self.stride or 1) ** 2, self.patch_size**2)

    def name(self, sampling: Sampling) -> str:
        return f"patches, {sampling.rows.size:.0f} px"
