"""Whole-process time and peak memory for one image, beside a plain script."""

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from skimage import data

from benchmarks.processes import EMBNORM, HEADING, Cost, compare, cost
from sample_images.simulate import smooth_noise, sonar

_PLAIN = Path(__file__).with_name("plain.py")


def ground(path: Path, shape: tuple[int, int]) -> Path:
    """Write a clean texture of any size, with a 12x12 flaw in its middle."""
    image = 110 + 14 * smooth_noise(np.random.default_rng(0), shape, 1.2)
    image[shape[0] // 2 - 6 :, shape[1] // 2 - 6 :][:12, :12] += 70
    tifffile.imwrite(path, image.clip(0, 255).astype(np.uint8))
    return path


def processes(image: Path, folder: Path, pairs: int) -> None:
    """Print the table of ratios."""

    def ours(path: Path, *options: str) -> Cost:
        return cost(EMBNORM, "detect", path, "-o", folder, *options)

    def plain(path: Path, stride: int) -> Cost:
        return cost(sys.executable, _PLAIN, path, stride, folder / "plain.npy")

    gravel = folder / "gravel.png"
    Image.fromarray(data.gravel()[:256, :256]).save(gravel)
    default, paper = partial(ours, image), partial(ours, gravel, "--preset", "paper")
    large, tenth = (
        partial(ours, ground(folder / f"{shape[0]}.tif", shape))
        for shape in ((2000, 8000), (632, 2530))
    )
    for warm_up in (default, partial(plain, gravel, 4), paper):
        warm_up()
    print(HEADING)
    compare("the default", default, "plain script, stride 4", partial(plain, image, 4), pairs)
    compare("`--preset paper`, 256²", paper, "plain script", partial(plain, gravel, 1), pairs)
    compare("the default, 8000×2000", large, "a tenth of that", tenth, pairs)


def main() -> None:
    """Run it while the machine does nothing else."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--image", type=Path, help="default: a simulated 1024² sweep")
    parser.add_argument("--pairs", type=int, default=3)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, image = Path(name), given.image
        if image is None:
            image = folder / "sweep.png"
            sweep = np.vstack(
                [np.hstack([sonar(i)[0][:, ::-1], sonar(i + 3)[0]]) for i in range(3)]
            )
            Image.fromarray(sweep[:1024]).save(image)
        processes(image, folder, given.pairs)


if __name__ == "__main__":
    main()
