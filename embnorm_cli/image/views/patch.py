"""Patches as points: whitened and of all channels, or grey and raw as in the paper."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from embnorm_cli.image.views.copies import Source
from embnorm_cli.image.views.resampling import Copy, positions, units_of, whole_windows
from embnorm_cli.image.views.view import (
    Axis,
    Footprint,
    Sampling,
    Sheet,
    View,
    ViewOfCopy,
    scaled_axes,
)
from embnorm_cli.image.views.whitening import level, whitening
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats

# The widest stride as a share of a patch, so that no flaw falls between two.
_WIDEST = 0.75
# The weights of red, green and blue in grey.
_LUMA = np.array([0.2125, 0.7154, 0.0721])


@dataclass(frozen=True, kw_only=True)
class ViewOfPatches(View):
    """stride : None takes the stride that leaves `points` points."""

    patch_size: int
    stride: int | None = None
    label = "patches"


@dataclass(frozen=True, kw_only=True)
class PatchView(ViewOfPatches, ViewOfCopy):
    """dims : principal components of a point, for up to three channels; more get more.

    fading : give later components less and less weight. With a hard cut, a tiny change of the
        image can swap the last component kept for the next one, and make a score jump.
    """

    dims: int
    fading: bool = False

    def describe(self, source: Source) -> Sampling:
        size = self.patch_size
        copy = source.copy(self.side, self.log, shortest=max(16, 2 * size))
        pixels, usable = whole_windows(copy, size)
        even = math.sqrt(np.count_nonzero(copy.valid) / (self.points or 1))
        stride = self.stride or max(1, min(even, _WIDEST * size))
        top, left = (positions(length, size, stride) for length in copy.valid.shape)
        valid = usable[top[:, None], left]
        windows = sliding_window_view(pixels, (size, size), axis=(0, 1)).transpose(0, 1, 3, 4, 2)

        def points(sheet: Sheet) -> Floats:
            rows, columns = np.nonzero(valid[sheet])
            patches = windows[top[sheet[0]][rows], left[sheet[1]][columns]].reshape(len(rows), -1)
            white = whitening(patches, self.dims * max(pixels.shape[2], 3) // 3, floor=1e-4)
            if self.fading:
                white.matrix[:] *= np.sqrt(np.linspace(1, 0, white.matrix.shape[1], endpoint=False))
            return level(white.apply(patches), valid[sheet], self.level)

        centres = [starts + (size - 1) / 2 for starts in (top, left)]
        axes = scaled_axes(centres, size, max(0.3 * size, 0.4 * stride), source.scene, copy)
        return Sampling(*axes, valid, points, self.points)

    def footprint(self, scene: Scene) -> Footprint:
        area = min(scene.valid.size, self.side**2) if self.side else scene.valid.size
        return Footprint(area / (self.stride or _WIDEST * self.patch_size) ** 2, self.patch_size**2)


class RawPatchView(ViewOfPatches):
    """The patches start at the top left corner."""

    def describe(self, source: Source) -> Sampling:
        scene, size, stride = source.scene, self.patch_size, self.stride or 1
        units = units_of(scene)
        # Back to the channels' own proportions, which `units` evens out.
        ranges = np.divide(1, units.gain, out=np.zeros(len(units.gain)), where=units.gain > 0)
        weights = ranges / (ranges.max() or 1) * (_LUMA if len(ranges) == 3 else 1)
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
