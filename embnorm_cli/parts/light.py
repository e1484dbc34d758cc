"""Measure and undo a change of the light, against a template."""

import numpy as np

from embnorm_cli.support.arrays import Floats, Mask

# Only between these levels does a pixel's brightness follow the light. A wide, plain ground shows
# it from the third on.
_DARK, _SATURATED, _DARK_GROUND = 0.15, 0.99, 0.06
# The light is measured on every nth pixel, if this share of them lie between.
_EVERY, _LEAST_SHARE = 3, 0.02
# The part may change so many times as much as its ground, whose own shade varies.
_SLACK = 1.5
# Where the ground cannot show the light's colour, a channel may change by this factor on its own.
_MOST_TINT = 1.06
# A white ground is often overexposed, so the light may fall by this factor before it shows there.
_HEADROOM = 1.1
# The gain of a black frame.
_NO_LIGHT = 1e-3


def gain_of(pixels: Floats, template: Floats, counted: Mask) -> float:
    """How many times more light `pixels` have than the template; 1 if that cannot be told."""
    ratios = _ratios(*_sampled(pixels, template, counted))
    return float(np.median(ratios)) if ratios.size else 1.0


def gains_of(pixels: Floats, template: Floats, counted: Mask, ground: Mask) -> Floats:
    """The same for each channel, as far as the `ground` around the part shares the change.

    What only the part shows is its own colour. A black ground, or none, shows nothing, and then
    any change of brightness and a slight tint are taken for the light's.
    """
    ours, theirs = _sampled(pixels, template, counted & ~ground)
    own = np.array([_middle(_ratios(a, b)) for a, b in zip(ours.T, theirs.T, strict=True)])
    level = 1 if np.isnan(own).all() else np.nanmean(own)
    gains = np.clip(np.nan_to_num(own / level, nan=1), 1 / _MOST_TINT, _MOST_TINT) * level
    ours, theirs = _sampled(pixels, template, counted & ground)
    if not len(ours):
        return np.asarray(gains)
    usual, shown = np.median(theirs, axis=0), _middle(ours / np.maximum(theirs, 1e-3))
    # A part that is too dark or too bright to measure follows its ground.
    own, most = np.where(np.isnan(own), shown, own), np.abs(shown) ** _SLACK
    # A ground that the light turns white shows no more than that.
    most[np.median(ours, axis=0) > _SATURATED] = np.inf
    shared = np.clip(own, np.minimum(most, 1), np.maximum(most, 1))
    on_white = np.where(shown < _SATURATED, np.minimum(own, shown), gains)
    on_white = np.maximum(on_white, shown / _HEADROOM)
    gains = np.where(usual < _DARK_GROUND, gains, np.where(usual > _SATURATED, on_white, shared))
    return np.maximum(gains, _NO_LIGHT)


def relit(pixels: Floats, template: Floats, measured: float | Floats, most: float) -> Floats:
    """`pixels` without their `measured` gain, up to the factor `most`."""
    gain = np.full(pixels.shape[2], np.clip(measured, 1 / most, most), np.float32)
    undone = np.asarray(pixels / gain)
    # A white pixel may have been anything from 1 / gain up. It gets the template's value, if that
    # is in this range.
    for channel in np.flatnonzero(gain > 1):
        white = np.abs(pixels[..., channel] - 1) < 1 - _SATURATED
        ours, theirs = pixels[..., channel][white], template[..., channel][white]
        before = np.where(theirs * gain[channel] > _SATURATED, np.minimum(theirs, ours), ours)
        undone[..., channel][white] = before
    return undone


def _sampled(pixels: Floats, template: Floats, counted: Mask) -> tuple[Floats, Floats]:
    thinned = (slice(None, None, _EVERY),) * 2
    return pixels[thinned][counted[thinned]], template[thinned][counted[thinned]]


def _ratios(ours: Floats, theirs: Floats) -> Floats:
    usable = (np.minimum(ours, theirs) > _DARK) & (np.maximum(ours, theirs) < _SATURATED)
    usable &= np.count_nonzero(usable) >= _LEAST_SHARE * usable.size + 1
    return np.asarray(ours[usable] / theirs[usable])


def _middle(values: Floats) -> Floats:
    """The mean of the middle half. A median of 8-bit values would jump by whole levels."""
    if not (count := len(values)):
        return np.array(np.nan)
    return np.asarray(np.sort(values, axis=0)[count // 4 : count - count // 4].mean(axis=0))
