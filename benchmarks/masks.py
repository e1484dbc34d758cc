"""The Dice of the default mask and of `--quantile auto`.

DATA is as for `benchmarks.quality`.
"""

import argparse
from multiprocessing import Pool
from pathlib import Path
from statistics import fmean

from benchmarks.quality import Case, cases
from embnorm_cli.files.masks import read_mask
from embnorm_cli.files.read import open_raster
from embnorm_cli.files.stacks import split
from embnorm_cli.findings.extent import fitted_mask
from embnorm_cli.findings.metrics import dice
from embnorm_cli.findings.regions import above, quantile_threshold
from embnorm_cli.image.presets import IMAGE_V3
from embnorm_cli.image.scorer import Alone
from embnorm_cli.support.machine import Resources, usable_cores
from embnorm_cli.support.monitor import SILENT


def measure(case: Case) -> list[float]:
    """Each mask's Dice, or for a clean image whether the mask is empty."""
    with open_raster(case.image) as raster:
        scene = split(raster, None, None)[0].load()
        norm = Alone().detect(scene := Alone().prepare(scene, SILENT), Resources(threads=1)).heatmap
    masks = (
        above(norm, quantile_threshold(norm, 0.99)),
        fitted_mask(norm, scene, IMAGE_V3.stands_out),
    )
    return [dice(one, read_mask(case.mask)) if case.mask else not one.any() for one in masks]


def main() -> None:
    """Print a Markdown table in percent."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="+", default=[])
    given = parser.parse_args()
    todo = cases(given.data, given.sets)
    with Pool(usable_cores()) as pool:
        results = pool.map(measure, todo, chunksize=2)
    rows: dict[str, list[list[float]]] = {}
    for case, result in zip(todo, results, strict=True):
        rows.setdefault(case.set if case.mask else f"{case.set}, clean: empty", []).append(result)
    print("| set | top 1% | auto |\n|---|---|---|")
    for name, found in rows.items():
        means = (f"{100 * fmean(column):.1f}" for column in zip(*found, strict=True))
        print(f"| {name} | {' | '.join(means)} |")


if __name__ == "__main__":
    main()
