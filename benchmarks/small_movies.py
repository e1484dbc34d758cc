"""How the frame's size and the cells' brightness decide whether three simulated cells are found."""

from itertools import product

import numpy as np

from embnorm_cli import detect
from embnorm_cli.support.arrays import Array
from sample_images.simulate import smooth_noise

CENTRES = (11, 12), (30, 26), (15, 43)
_FRAMES, _MOVIES = 200, 5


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


def main() -> None:
    """Print how many of the 15 cells in five movies are found, and (how many regions)."""
    print("| cells | 96×96 | 64×64 | 44×56 |\n|---|---|---|---|")
    for diameter, photons in product((7, 14), (4, 64)):
        row = []
        for shape in ((96, 96), (64, 64), (44, 56)):
            found = regions = 0
            for seed in range(_MOVIES):
                frames = simulated(seed, shape, diameter, photons)
                result = detect(frames, stack="traces")
                found += len({int(result.labels[at]) for at in CENTRES} - {0})
                regions += len(result.regions)
            row.append(f"{found} ({regions})")
        print(f"| {diameter} px, {photons} photons | {' | '.join(row)} |")


if __name__ == "__main__":
    main()
