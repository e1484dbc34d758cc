"""The correlation image of a movie, in which cells that fire are bright."""

import math

import numpy as np
from scipy import ndimage

from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, Mask
from embnorm_cli.views.frames import summed_frames

# Frames are summed in groups, down to so many, which lifts slow signals over the noise.
_MOST_FRAMES = 200
# Light that a square of this side shares is neuropil or flicker. Bleaching is a parabola in time.
_SURROUNDINGS, _TREND = 41, 2
# A pixel's neighbours fill a square of this side. Only eight would leave dim cells in the noise.
_NEIGHBOURS = 5


def correlation_image(scene: Scene) -> Floats:
    """Each pixel's correlation over time with the sum of its neighbours, from one pass."""
    assert scene.movie
    group = math.ceil(scene.movie.length / _MOST_FRAMES)
    count = math.ceil(scene.movie.length / group)
    powers = np.vander(np.linspace(-1, 1, count), max(min(_TREND + 1, count - 2), 1))
    trends, products = np.zeros((powers.shape[1], 2, *scene.shape)), np.zeros((3, *scene.shape))
    frames = summed_frames(scene, scene.pixels[..., 0], group)
    for summed, weights in zip(frames, np.linalg.qr(powers)[0], strict=True):
        own = (summed - _shared(summed, scene.valid)).astype(float) * scene.valid
        around = _NEIGHBOURS**2 * ndimage.uniform_filter(own, _NEIGHBOURS, mode="constant") - own
        trends += weights[:, None, None, None] * np.array([own, around])
        products += own * around, own**2, around**2
    # The trends are orthonormal, so their part of each sum can be taken out afterwards.
    for own, around in trends:
        products -= own * around, own**2, around**2
    spreads = np.sqrt(np.where(products[1:] > 0, products[1:], np.inf))
    return np.asarray(np.clip(products[0] / spreads[0] / spreads[1], -1, 1), np.float32)


def _shared(frame: Floats, valid: Mask) -> Floats:
    """The light of the surroundings. Clipped, or a bright cell would leave a halo."""
    low, high = np.percentile(frame[valid][:: 1 + frame.size // 50_000], (10, 90))
    return np.asarray(ndimage.uniform_filter(frame.clip(low, high), _SURROUNDINGS))
