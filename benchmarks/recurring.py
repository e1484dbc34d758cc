"""At what share of a texture does a flaw become the normal?

Prints the lowest score of several textures, as a multiple of the highest of 19 clean ones, for
more and more copies of a flaw and for one that grows.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from embnorm_cli import detect

SIDE = 192
KINDS = ("dark", "bright", "rough")


def cloth(seed: int) -> NDArray[np.float64]:
    """Noise, with a weave in it if the seed is odd."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(SIDE, SIDE)), 1)
    rows, columns = np.indices(noise.shape)
    return np.asarray(120 + 40 * noise + seed % 2 * 12 * np.sin(rows) * np.sin(columns))


def flawed(
    seed: int, kind: str, copies: int = 1, radius: float = 5, strength: float = 1
) -> NDArray[np.float64]:
    """With discs on a jittered grid. More copies include those of fewer."""
    image, random = cloth(seed), np.random.default_rng([seed, 1])
    places = 14 + 23.5 * random.permutation(np.argwhere(np.ones((8, 8))))
    places = places + random.uniform(-4, 4, places.shape) if copies > 1 else np.array([[90, 100]])
    rows, columns = np.indices(image.shape)
    discs = np.any([np.hypot(rows - y, columns - x) < radius for y, x in places[:copies]], axis=0)
    change = {"dark": -45, "bright": 45}.get(kind) or random.normal(0, 35, image.shape)
    return np.asarray(image + strength * change * discs)


def main() -> None:
    """A line for each amount of damage."""
    cases = [(n, 5) for n in (1, 5, 10, 20, 40, 64)] + [(1, r) for r in (15, 25, 35, 45, 55, 65)]
    clean = max(detect(cloth(seed)).score for seed in range(19))
    for copies, radius in cases:
        scores = [
            min(detect(flawed(seed, kind, copies, radius)).score for seed in (20, 21))
            for kind in KINDS
        ]
        told = (f"{kind} {one / clean:.1f}" for kind, one in zip(KINDS, scores, strict=True))
        share = copies * np.pi * radius**2 / SIDE**2
        print(f"{copies} of radius {radius}, {share:.1%}:", *told, flush=True)


if __name__ == "__main__":
    main()
