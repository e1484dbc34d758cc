"""Cells found on labelled recordings. DATA has images/ and Neurofinder's regions/."""

import argparse
import json
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from embnorm_cli import detect

_WITHIN = 5


def main() -> None:
    """Match centres one to one, and print the totals."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    matched = labelled = outlined = 0
    for path in sorted((data / "images").iterdir()):
        found = detect(path)
        cells = json.loads((data / "regions" / f"{path.stem}.json").read_text())
        true = [np.mean(cell["coordinates"], axis=0) for cell in cells]
        numbers = range(1, len(found.regions) + 1)
        far = cdist(ndimage.center_of_mass(found.labels > 0, found.labels, numbers), true) > _WITHIN
        matched += int(np.count_nonzero(~far[linear_sum_assignment(far)]))
        labelled += len(true)
        outlined += len(numbers)
    print(f"{matched} of {labelled} labelled cells found, with {outlined} outlines")


if __name__ == "__main__":
    main()
