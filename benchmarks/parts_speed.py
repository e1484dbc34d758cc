"""Time and memory of `embnorm fit` and its gate, on a set with reference/ and good/."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

from PIL import Image

from benchmarks.processes import EMBNORM, HEADING, compare, cost


def main() -> None:
    """Run it with the weights cached, while the machine does nothing else."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pairs", type=int, default=3)
    given = parser.parse_args()
    clean, pairs = given.folder / "reference", given.pairs
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (many := scratch / "many").mkdir()
        for path in clean.iterdir():
            for turn in range(10):
                turned = Image.open(path).rotate(36 * turn, Image.Resampling.BICUBIC)
                turned.save(many / f"{turn}{path.stem}.png")
        model = scratch / "model.embnorm"
        fit = partial(cost, EMBNORM, "fit", clean, "-o", model)
        calibrate = partial(cost, EMBNORM, "calibrate", clean, "-o", scratch / "profile.json")
        detect = partial(cost, EMBNORM, "detect", given.folder / "images", "-o", scratch)
        print(HEADING)
        compare("`fit`", fit, "`calibrate`", calibrate, pairs)
        gated = partial(detect, "--profile", model, code=1)
        compare("`detect` with the model", gated, "`detect` alone", detect, pairs)
        more = partial(cost, EMBNORM, "fit", many, "-o", scratch / "many.embnorm")
        compare("`fit`, ten times the references", more, "`fit`", fit, 1)
        for path in scratch.glob("*.embnorm"):
            print(f"{path.name}: {path.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
