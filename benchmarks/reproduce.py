"""The paper's two synthetic experiments (sections 4.1 and 4.2), through the public API."""

import argparse
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist
from skimage.util import view_as_windows

from embnorm_cli import embedding_norm
from embnorm_cli.support.arrays import Floats, Mask
from embnorm_cli.support.machine import usable_cores
from sample_images.simulate import stripes

CIRCLE_COUNTS = (2, 10, 20, 25, 30, 35, 40, 50, 60, 80, 100)
STRIPES_COUNTS = (50, 100, 150, 200, 229, 260, 300, 400)


def f1(scores: Floats, truth: Mask, quantile: float) -> float:
    """Of the points above the quantile."""
    found = scores > np.quantile(scores, quantile)
    return float(2 * (found & truth).sum() / (found.sum() + truth.sum()))


def circle(clusters: int, share: float, self_tune: int, seed: int) -> list[float]:
    """5,000 points: a noisy unit circle, and small clusters just outside it."""
    rng, n = np.random.default_rng(seed), 5000
    outside = round(share * n)
    centres = 2 * np.pi * (np.arange(clusters) + rng.uniform(-0.5, 0.5, clusters)) / clusters
    truth = np.arange(n) < outside
    angles = np.where(truth, centres[np.arange(n) % clusters], rng.uniform(0, 2 * np.pi, n))
    points = np.column_stack([np.cos(angles), np.sin(angles)]) * np.where(truth, 1.1, 1)[:, None]
    points += rng.normal(size=(n, 2)) * np.where(truth, 0.02, 0.01)[:, None]
    norm = partial(embedding_norm, points, k=10 * self_tune, self_tune=self_tune)
    return [f1(norm(eigenvectors=count), truth, 1 - share) for count in CIRCLE_COUNTS]


def striped(dense: bool, seed: int) -> list[float]:
    """3,000 of the 9x9 patches at stride 3, on the paper's dense graph or on 64 neighbours."""
    image, bump = (view_as_windows(array, 9, 3).reshape(-1, 81) for array in stripes())
    drawn = np.random.default_rng(seed).choice(len(image), 3000, replace=False)
    truth = bump[drawn, 40] > np.quantile(bump[:, 40], 0.99)
    if not dense:
        return [
            f1(embedding_norm(image[drawn], eigenvectors=n), truth, 0.99) for n in STRIPES_COUNTS
        ]
    distance = cdist(image[drawn], image[drawn])
    sigma = np.sort(distance, axis=1)[:, 31]
    affinity = np.exp(-np.square(distance) / (2 * np.outer(sigma, sigma)))
    np.fill_diagonal(affinity, 0)
    # Weights this small change nothing, and without them the graph is sparse.
    affinity[affinity < 1e-12] = 0
    return [f1(embedding_norm(affinity, eigenvectors=n), truth, 0.99) for n in STRIPES_COUNTS]


def main() -> None:
    """Print the best mean F1 of each set-up, and plot mean F1 against |I|."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--circle-draws", type=int, default=3)
    parser.add_argument("--stripes-draws", type=int, default=6)
    parser.add_argument("--out", type=Path, default=Path("build/reproduce.png"))
    given = parser.parse_args()
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    *rings, last = figure.subplots(1, 3, sharey=True)
    setups = [
        (
            axes,
            f"circle, K = {clusters}, δ = {share}",
            f"k_ST = {rank}",
            partial(circle, clusters, share, rank),
        )
        for axes, (clusters, share) in zip(rings, ((10, 0.1), (2, 0.02)), strict=True)
        for rank in (4, 8, 16)
    ] + [
        (last, "stripes", label, partial(striped, label == "dense"))
        for label in ("dense", "k = 64")
    ]
    print("| experiment | best mean F1 | at \\|I\\| |\n|---|---|---|")
    with Pool(usable_cores()) as pool:
        pending = [
            pool.map_async(
                draw, range(given.stripes_draws if axes is last else given.circle_draws), 1
            )
            for axes, _, _, draw in setups
        ]
        for (axes, title, label, _), result in zip(setups, pending, strict=True):
            counts = STRIPES_COUNTS if axes is last else CIRCLE_COUNTS
            means = np.mean(result.get(), axis=0)
            print(
                f"| {title}, {label} | {means.max():.3f} | {counts[means.argmax()]} |", flush=True
            )
            axes.plot(counts, means, "o-", label=label)
            axes.set(title=title, xlabel="|I|", ylim=(-0.03, 1.03))
            axes.legend(loc="lower right")
    rings[0].set_ylabel("mean F1")
    given.out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(given.out, dpi=90)
    print(f"\nThe plot is in {given.out}.")


if __name__ == "__main__":
    main()
