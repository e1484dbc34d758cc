"""Undo a slight shift or a slight change of light, as measured against a template."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, Mask


class Shifting(NamedTuple):
    """A shift of up to `reach` pixels is undone, if fine detail then correlates by `agreement`.

    window, limit : detail is what a mean over `window` pixels takes away, clipped at `limit` so
        that many faint edges outvote a few strong ones that have moved.
    """

    reach: int
    agreement: float
    window: int
    limit: float


class Lighting(NamedTuple):
    """A change of light by up to the factor `most` is undone.

    dark, saturated : only between these levels does a pixel's brightness follow the light.
    least_share, every : it is measured on every nth pixel, if this share of them lie between.
    """

    most: float
    dark: float
    saturated: float
    least_share: float
    every: int


def offset(grey: Floats, template: Floats, rule: Shifting) -> tuple[Floats, float]:
    """How far down and to the right `grey` lies of `template`, to a fraction of a pixel.

    Also the correlation of their fine detail at that offset.
    """
    details = _detail(grey, rule), _detail(template, rule)
    first, second = map(fft.rfft2, details)
    steps = np.arange(-rule.reach - 1, rule.reach + 2)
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


def gain_of(pixels: Floats, template: Floats, counted: Mask, rule: Lighting) -> float:
    """How many times more light `pixels` have than the template; 1 if that cannot be told."""
    thinned = (slice(None, None, rule.every),) * 2
    ours, theirs = (one[thinned][counted[thinned]] for one in (pixels, template))
    usable = (np.minimum(ours, theirs) > rule.dark) & (np.maximum(ours, theirs) < rule.saturated)
    if np.count_nonzero(usable) < rule.least_share * usable.size + 1:
        return 1.0
    return float(np.median(ours[usable] / theirs[usable]))


def relit(pixels: Floats, template: Floats, measured: float, rule: Lighting) -> Floats:
    """`pixels` without their `measured` gain, as far as the rule allows."""
    gain = np.float32(np.clip(measured, 1 / rule.most, rule.most))
    if gain <= 1:
        return pixels / gain
    # A white pixel may have been anything from 1 / gain up. It gets the template's value, if that
    # is in this range.
    white = np.abs(pixels - 1) < 1 - rule.saturated
    before = np.where(template * gain > rule.saturated, np.minimum(template, pixels), pixels)
    return np.where(white, before, pixels / gain)


def _detail(grey: Floats, rule: Shifting) -> Floats:
    detail = grey - ndimage.uniform_filter(grey, rule.window)
    return np.asarray(np.clip(detail, -rule.limit, rule.limit))


def _vertex(before: float, at: float, after: float) -> float:
    """Where the parabola through three values is highest, from the middle one."""
    bend = before - 2 * at + after
    return float(np.clip((before - after) / (2 * bend), -0.5, 0.5)) if bend < 0 else 0.0
