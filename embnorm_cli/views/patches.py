"""Patches as points: whitened at some scale, or raw and grey as in the paper."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from embnorm_cli.arrays import Floats
from embnorm_cli.presets import View
from embnorm_cli.scene import Scene
from embnorm_cli.views.levelling import level
from embnorm_cli.views.sampling import Axis, Sampling, Sheet, positions, scaled_axis
from embnorm_cli.views.scales import Copy, shrunk, units_of, whole_windows
from embnorm_cli.views.whitening import whiten

_LUMA = np.array([0.2125, 0.7154, 0.0721])


def patch_view(view: View, copy: Copy, shape: tuple[int, int]) -> Sampling:
    """Whitened patches of `copy`, which shows an image of `shape`."""
    size = view.patch_size or 1
    if view.side:
        copy = shrunk(copy, view.side, shortest=max(16, 2 * size))
    pixels, usable = whole_windows(copy, size)
    # Patches overlap by a quarter at least, so that no flaw falls between them.
    even = math.sqrt(np.count_nonzero(copy.valid) / (view.points or 1))
    stride = view.stride or max(1, min(even, 0.75 * size))
    top, left = (positions(length, size, stride) for length in copy.valid.shape)
    valid = usable[top[:, None], left]
    windows = sliding_window_view(pixels, (size, size), axis=(0, 1)).transpose(0, 1, 3, 4, 2)

    def points(sheet: Sheet) -> Floats:
        rows, columns = np.nonzero(valid[sheet])
        patches = windows[top[sheet[0]][rows], left[sheet[1]][columns]].reshape(len(rows), -1)
        white = whiten(patches, view.dims * max(pixels.shape[2], 3) // 3, 1e-4)
        return level(white, valid[sheet], view)

    blur = max(0.3 * size, 0.4 * stride)
    rows, columns = (
        scaled_axis(starts + (size - 1) / 2, size, blur, full / small)
        for starts, full, small in zip((top, left), shape, copy.valid.shape, strict=True)
    )
    return Sampling(view, rows, columns, valid, points)


def raw_view(view: View, scene: Scene) -> Sampling:
    """Grey patches of the image itself, from its top left corner on."""
    size, stride = view.patch_size or 1, view.stride or 1
    units = units_of(scene)
    # Back to the channels' own proportions, which `units` evens out.
    ranges = np.divide(1, units.gain, out=np.zeros(len(units.gain)), where=units.gain > 0)
    weights = ranges / (ranges.max() or 1) * (_LUMA if len(ranges) == 3 else 1)
    grey = units.apply(scene.pixels, scene.valid) @ weights.astype(np.float32)
    pixels, usable = whole_windows(Copy(grey, scene.valid), size)
    windows = sliding_window_view(pixels, (size, size))[::stride, ::stride]
    valid = usable[::stride, ::stride]
    rows, columns = (Axis(np.arange(n) * stride + (size - 1) / 2, size, 0) for n in valid.shape)
    return Sampling(
        view, rows, columns, valid, lambda sheet: windows[sheet][valid[sheet]].reshape(-1, size**2)
    )
