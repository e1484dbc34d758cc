"""Undo a slight shift, as measured against a template."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats

# A shift of up to so many pixels is undone, if fine detail then correlates so well.
_REACH, _AGREEMENT = 4, 0.4
# Detail is what a mean over so many pixels takes away. It is clipped, so that many faint edges
# outvote a few strong ones that have moved.
_WINDOW, _LIMIT = 5, 0.03


def offset(grey: Floats, template: Floats) -> Floats:
    """How far down and to the right `grey` lies of `template`, to a fraction of a pixel.

    It is zero if their fine detail does not agree at any offset.
    """
    details = [one - ndimage.uniform_filter(one, _WINDOW) for one in (grey, template)]
    details = [np.clip(one, -_LIMIT, _LIMIT) for one in details]
    first, second = map(fft.rfft2, details)
    steps = np.arange(-_REACH - 1, _REACH + 2)
    match = fft.irfft2(first * second.conj(), grey.shape)[np.ix_(steps, steps)]
    inner = match[1:-1, 1:-1]
    row, column = np.add(np.unravel_index(np.argmax(inner), inner.shape), 1)
    lines = match[row - 1 : row + 2, column], match[row, column - 1 : column + 2]
    found = steps[[row, column]] + [_vertex(*line) for line in lines]
    agreement = float(inner.max() / (math.prod(map(np.linalg.norm, details)) + 1e-9))
    return np.zeros(2) if agreement < _AGREEMENT else np.asarray(found)


def moved_back(scene: Scene, shift: tuple[int, int]) -> Scene:
    """The scene without its `shift`. The edge is mirrored into the strip that comes free."""
    rows, columns = (
        np.pad(np.arange(length), abs(step), mode="symmetric")[abs(step) + step :][:length]
        for length, step in zip(scene.shape, shift, strict=True)
    )
    pixels, valid = (one.take(rows, 0).take(columns, 1) for one in (scene.pixels, scene.valid))
    return replace(scene, pixels=pixels, valid=valid)


def _vertex(before: float, at: float, after: float) -> float:
    """Where the parabola through three values is highest, from the middle one."""
    bend = before - 2 * at + after
    return float(np.clip((before - after) / (2 * bend), -0.5, 0.5)) if bend < 0 else 0.0
