"""Does the gate keep its false-alarm rate, and what does it catch?"""

import argparse
import json
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from embnorm_cli import detect
from embnorm_cli.decision.gate import conformal_threshold
from embnorm_cli.support.machine import usable_cores
from sample_images.simulate import weave

_SPLITS = 2000


def simulated_score(seed: int, flawed: bool) -> float:
    """Of one simulated cloth."""
    return detect(weave(seed, flawed=flawed, side=128)[0], threads=1).score


def print_rates(
    name: str, clean: list[float], flawed: list[float], rate: float, count: int
) -> None:
    """Calibrate on `count` random clean images and gate all others, many times over."""
    rng, alarms, catches = np.random.default_rng(0), [], []
    for _ in range(_SPLITS):
        shuffled = rng.permutation(clean)
        threshold = conformal_threshold(shuffled[:count].tolist(), rate)
        alarms.append(np.mean(shuffled[count:] > threshold))
        catches.append(np.mean(np.greater(flawed, threshold)))
    print(
        f"| {name} | {count} of {len(clean)} | {rate:.0%} | {np.mean(alarms):.1%} "
        f"(±{np.std(alarms):.1%}) | {np.mean(catches):.0%} |"
    )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rows", type=Path, help="default.json of benchmarks.quality, for real sets"
    )
    given = parser.parse_args()
    with Pool(usable_cores()) as pool:
        scores = pool.starmap(simulated_score, [(seed, seed >= 500) for seed in range(540)])
    clean, flawed = scores[:500], scores[500:]
    for rate in (0.05, 0.1):
        alarms = np.count_nonzero(np.greater(clean[199:], conformal_threshold(clean[:199], rate)))
        print(f"Calibrated once on 199 clean cloths for {rate:.0%}: {alarms} of 301 others fail.")
    print("\n| set | calibrated on | asked | false alarms | flaws caught |\n|---|---|---|---|---|")
    print_rates("simulated cloth", clean, flawed, 0.05, 99)
    rows = (
        [r for r in json.loads(given.rows.read_text()) if r["detector"] == "default"]
        if given.rows
        else []
    )
    for name in dict.fromkeys(row["set"] for row in rows):
        clean, flawed = (
            [row["score"] for row in rows if row["set"] == name and ("ap" in row) == labelled]
            for labelled in (False, True)
        )
        for rate, count in ((0.05, 19), (0.1, 9)):
            if len(clean) > count:
                print_rates(name, clean, flawed, rate, count)


if __name__ == "__main__":
    main()
