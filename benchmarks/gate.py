"""Does the gate of `calibrate` keep its false-alarm rate, and what does it catch?"""

import argparse
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from benchmarks.quality import cases
from embnorm_cli import detect
from embnorm_cli.findings.threshold import conformal_threshold, far_out, supported_rate
from embnorm_cli.support.machine import usable_cores

_SPLITS = 2000
# A false-alarm rate, and the fewest clean images that support it.
_TRIALS = (0.05, 19), (0.1, 9)


def score(image: Path) -> float:
    """With the default preset, as `calibrate` scores it."""
    return detect(image, threads=1).score


def print_rates(
    name: str, clean: list[float], flawed: list[float], rate: float, count: int
) -> None:
    """Calibrate on `count` random clean images and gate all others, many times over."""
    rng, alarms, catches = np.random.default_rng(0), [], []
    for _ in range(_SPLITS):
        shuffled = rng.permutation(clean)
        kept = np.delete(shuffled[:count], far_out(shuffled[:count].tolist())).tolist()
        # Where too few are left, calibrate refuses, and names the rate that they support.
        threshold = conformal_threshold(kept, max(rate, supported_rate(len(kept))))
        alarms.append(np.mean(shuffled[count:] > threshold))
        catches.append(np.mean(np.greater(flawed, threshold)))
    print(
        f"| {name} | {count} of {len(clean)} | {rate:.0%} | {np.mean(alarms):.1%} "
        f"(±{np.std(alarms):.1%}) | {np.mean(catches):.0%} |"
    )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="as for benchmarks.quality")
    given = parser.parse_args()
    print("| set | calibrated on | asked | false alarms | flaws caught |\n|---|---|---|---|---|")
    with Pool(usable_cores()) as pool:
        real = cases(given.data, [])
        for name, available in Counter(case.set for case in real if not case.mask).items():
            if not (trials := [(rate, count) for rate, count in _TRIALS if count < available]):
                continue
            own = [case for case in real if case.set == name]
            clean = pool.map(score, [case.image for case in own if not case.mask])
            flawed = pool.map(score, [case.image for case in own if case.mask])
            print_rates(name, clean, flawed, *trials[0])


if __name__ == "__main__":
    main()
