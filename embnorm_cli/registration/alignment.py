"""Undo a slight shift or a slight change of light, as measured against a template."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, Mask

# Between these levels, a pixel's brightness follows the light.
_DARK, _SATURATED = 0.15, 0.99


def offset(grey: Floats, template: Floats, reach: int) -> tuple[Floats, float]:
    """How far down and to the right `grey` lies of `template`, to a fraction of a pixel.

    Also the correlation of their fine detail at that offset.
    """
    details = _detail(grey), _detail(template)
    first, second = map(fft.rfft2, details)
    steps = np.arange(-reach - 1, reach + 2)
    match = fft.irfft2(first * second.conj(), grey.shape)[np.ix_(steps, steps)]
    inner = match[1:-1, 1:-1]
    row, column = np.add(np.unravel_index(np.argmax(inner), inner.shape), 1)
    lines = match[row - 1 : row + 2, column], match[row, column - 1 : column + 2]
    found = steps[[row, column]] + [_vertex(*line) for line in lines]
    return found, float(inner.max() / (math.prod(map(np.linalg.norm, details)) + 1e-9))


def moved_back(scene: Scene, shift: tuple[int, int]) -> Scene:
    """The scene without its `shift`. The edge is mirrored into the strip that comes free."""
    rows, columns = (
        np.pad(np.arange(length), abs(step), mode="symmetric")[abs(step) + step :][:length]
        for length, step in zip(scene.shape, shift, strict=True)
    )
    pixels, valid = (one.take(rows, 0).take(columns, 1) for one in (scene.pixels, scene.valid))
    return replace(scene, pixels=pixels, valid=valid)


def relit(pixels: Floats, template: Floats, counted: Mask, most: float) -> Floats:
    """`pixels` in the template's light, if that differs by a factor of at most `most`."""
    ours, theirs = (one[::3, ::3][counted[::3, ::3]] for one in (pixels, template))
    usable = (np.minimum(ours, theirs) > _DARK) & (np.maximum(ours, theirs) < _SATURATED)
    if np.count_nonzero(usable) < 0.02 * usable.size + 1:
        return pixels
    gain = np.float32(np.clip(np.median(ours[usable] / theirs[usable]), 1 / most, most))
    if gain <= 1:
        return pixels / gain
    # What is white now was anything from 1 / gain up: what the template has, if that fits.
    white = np.abs(pixels - 1) < 1 - _SATURATED
    before = np.where(template * gain > _SATURATED, np.minimum(template, pixels), pixels)
    return np.where(white, before, pixels / gain)


def _detail(grey: Floats) -> Floats:
    """Clipped, so that many faint edges outvote a few strong ones that have moved."""
    return np.asarray(np.clip(grey - ndimage.uniform_filter(grey, 5), -0.03, 0.03))


def _vertex(before: float, at: float, after: float) -> float:
    """Where the parabola through three values is highest, from the middle one."""
    bend = before - 2 * at + after
    return float(np.clip((before - after) / (2 * bend), -0.5, 0.5)) if bend < 0 else 0.0
