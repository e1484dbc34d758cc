"""How much each pixel differs from its surroundings.

A patch scores as a whole, so its heat also covers the sound pixels beside a flaw. Multiplying
by this contrast gives the heat to the pixels that cause it.
"""

import math

import numpy as np
from scipy import ndimage

from embnorm_cli.image.views.resampling import (
    Copy,
    Units,
    enlarged,
    fill_from_nearest,
    resampled,
    units_of,
)
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats

# The grey copy has at most this side squared, and its noise is blurred by so many of its pixels.
_SIDE, _BLUR = 320, 0.7
# The surroundings are the median of so many blocks a side, each this many pixels wide.
_BLOCKS, _BLOCK = 7, 8
# A picture without noise counts as having this share of its spread as noise.
_LEAST_NOISE = 0.02
# Whole numbers have at least the noise of rounding, which is this share of a level.
_ROUNDING = 0.29
# The factor starts at so many standard deviations, and grows with about this power of them.
_FROM, _POWER = 1.6, 0.8


def grey_copy(scene: Scene, factor: float, units: Units) -> Copy:
    """The mean of the channels, `factor` times smaller, with holes filled from beside them."""
    height, width = (max(1, round(length / factor)) for length in scene.shape)
    pixels, valid = resampled(scene.pixels, scene.valid, (height, width), units)
    return Copy(fill_from_nearest(pixels.mean(axis=2), valid), valid)


def contrast(scene: Scene) -> Floats:
    """The logarithm of the factor, on a grid that covers the scene. It is 0 for most pixels."""
    units = units_of(scene)
    grey, valid = grey_copy(scene, max(1, math.sqrt(scene.valid.size) / _SIDE), units)
    rows, columns = (max(1, round(length / _BLOCK)) for length in grey.shape)
    around = ndimage.median_filter(enlarged(grey, (rows, columns)), _BLOCKS, mode="nearest")
    apart = np.abs(ndimage.gaussian_filter(grey, _BLUR) - enlarged(around, valid.shape))
    noise = 1.4826 * np.median(apart[valid]) + _LEAST_NOISE * grey[valid].std() + 1e-6
    if scene.pixels.dtype.kind != "f":
        noise = max(noise, _ROUNDING * units.gain.max())
    return np.asarray(_POWER * np.maximum(np.arcsinh(apart / noise) - math.asinh(_FROM), 0))
