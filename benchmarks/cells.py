"""Cells found on labelled recordings. DATA has images/, masks/ and Neurofinder's regions/."""

import argparse
import json
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from embnorm_cli import detect
from embnorm_cli.files.masks import read_mask
from embnorm_cli.findings.metrics import pixel_metrics

_WITHIN = 5


def main() -> None:
    """Match centres one to one, and print a row for each preset."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    print("| preset | cells found | of | regions | AUROC | AP |\n|---|---|---|---|---|---|")
    for preset in ("movie-v2", "movie-v1"):
        counts, pixels = [], []
        for path in sorted((data / "images").iterdir()):
            found = detect(path, preset=preset)
            labelled = json.loads((data / "regions" / f"{path.stem}.json").read_text())
            true = [np.mean(cell["coordinates"], axis=0) for cell in labelled]
            numbers = range(1, len(found.regions) + 1)
            far = (
                cdist(ndimage.center_of_mass(found.labels > 0, found.labels, numbers), true)
                > _WITHIN
            )
            counts.append(
                (np.count_nonzero(~far[linear_sum_assignment(far)]), len(true), len(numbers))
            )
            measures = pixel_metrics(found.heatmap, read_mask(data / "masks" / f"{path.stem}.png"))
            pixels.append((100 * measures["auroc"], 100 * measures["ap"]))
        cells = (*np.array(counts).sum(axis=0), *np.mean(pixels, axis=0).round(1))
        print(f"| `{preset}` | {' | '.join(map(str, cells))} |")


if __name__ == "__main__":
    main()
