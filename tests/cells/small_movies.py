"""Movies of three cells, of any size and brightness."""

import numpy as np

from embnorm_cli.support.arrays import Array
from sample_images.simulate import smooth_noise

CENTRES = (11, 12), (30, 26), (15, 43)
_FRAMES = 200


def simulated(seed: int, shape: tuple[int, int], diameter: int, photons: int) -> Array:
    """Each cell fires five times, which adds `photons` to a resting level of 20."""
    rng, (y, x) = np.random.default_rng(seed), np.indices(shape)
    light = 20 + 2.5 * smooth_noise(rng, shape, 4)
    light = light * (1 + 0.03 * smooth_noise(rng, (_FRAMES, *shape), (4, 12, 12)))
    for row, column in CENTRES:
        spikes = np.zeros(_FRAMES)
        spikes[rng.choice(_FRAMES - 10, 5, replace=False)] = photons
        rise = np.convolve(spikes, np.exp(-np.arange(30) / 6))[:_FRAMES, None]
        light[:, np.hypot(y - row, x - column) < diameter / 2] += rise
    return np.asarray(rng.poisson(light))
