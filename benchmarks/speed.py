"""Whole-process time and peak memory beside a plain script, then the time of each stage."""

import argparse
import cProfile
import pstats
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from scipy.stats import spearmanr
from skimage import data

from benchmarks.processes import EMBNORM, HEADING, Cost, compare, cost
from embnorm_cli import detect
from embnorm_cli.run.detect import process
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Job, Request, Wanted
from embnorm_cli.support.monitor import SILENT
from sample_images.simulate import smooth_noise, sonar

_PLAIN = Path(__file__).with_name("plain.py")
_STAGES = {
    "read": ("open_parts", "load"),
    "views": ("_described", "points"),
    "neighbours": ("merge_twins", "nearest"),
    "affinity": ("affinity_matrix",),
    "eigenvectors": ("leading_spectrum",),
    "heatmap": ("heatmap_of",),
    "mask and regions": ("quantile_threshold", "above", "label_connected", "rank_regions"),
    "write": ("source_stamp", "write_outputs"),
}


def ground(path: Path, shape: tuple[int, int]) -> Path:
    """Write a clean texture of any size, with a 12x12 flaw in its middle."""
    image = 110 + 14 * smooth_noise(np.random.default_rng(0), shape, 1.2)
    image[shape[0] // 2 - 6 :, shape[1] // 2 - 6 :][:12, :12] += 70
    tifffile.imwrite(path, image.clip(0, 255).astype(np.uint8))
    return path


def processes(image: Path, folder: Path, pairs: int) -> None:
    """Print the table of ratios."""

    def ours(path: Path, *options: str, **variables: str) -> Cost:
        return cost(EMBNORM, "detect", path, "-o", folder, *options, variables=variables)

    def plain(path: Path, stride: int) -> Cost:
        return cost(sys.executable, _PLAIN, path, stride, folder / "plain.npy")

    def cold() -> Cost:
        return ours(image, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))

    gravel, crop = folder / "gravel.png", data.gravel()[:256, :256]
    Image.fromarray(crop).save(gravel)
    default, paper = partial(ours, image), partial(ours, gravel, "--preset", "paper")
    large, tenth = (
        partial(ours, ground(folder / f"{shape[0]}.tif", shape))
        for shape in ((2000, 8000), (632, 2530))
    )
    for warm_up in (default, partial(plain, gravel, 4), paper):
        warm_up()
    print(HEADING)
    compare("the default", default, "plain script, stride 4", partial(plain, image, 4), pairs)
    compare("an empty numba cache", cold, "the default", default, pairs)
    for options in ("--preset learned-v1", "--quantile auto", "--I 10,50,100"):
        compare(f"`{options}`", partial(default, *options.split()), "the default", default, pairs)
    compare(
        "`--preset paper`, 256² of gravel",
        paper,
        "plain script, stride 1",
        partial(plain, gravel, 1),
        pairs,
    )
    typer = partial(cost, sys.executable, "-c", "import typer")
    for words in ("--help", "detect --help"):
        command = partial(cost, EMBNORM, *words.split())
        compare(f"`embnorm {words}`", command, "`import typer`", typer, 3 * pairs)
    compare("the default, 8000×2000", large, "a tenth of the pixels", tenth, pairs)

    found = tifffile.imread(folder / "gravel_heatmap.tif").ravel()
    exact = detect(crop, preset="paper", neighbors="exact").heatmap.ravel()
    print(
        f"\nPaper heatmap, against exact search: Spearman {spearmanr(found, exact).statistic:.4f}"
    )


def stages(image: Path, folder: Path) -> None:
    """Print where a default run on one thread spends its time, once the libraries are loaded."""
    job = Job(
        Input(image), request=Request(Wanted(outputs=None), threads=1), stem=folder / "stages"
    )
    process(job, SILENT)
    with cProfile.Profile() as profile:
        process(job, SILENT)
    rows = pstats.Stats(profile).stats.items()  # type: ignore[attr-defined]
    seconds = {(path, name): row[3] for (path, _, name), row in rows}
    ours = [(name, time) for (path, name), time in seconds.items() if "embnorm_cli" in path]
    total = dict(ours)["process"]
    print("\n| stage | seconds | share |\n|---|---|---|")
    for stage, names in {**_STAGES, "all": ("process",)}.items():
        time = sum(time for name, time in ours if name in names)
        print(f"| {stage} | {time:.2f} | {time / total:.0%} |")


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
        stages(image, folder)


if __name__ == "__main__":
    main()
