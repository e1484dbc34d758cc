"""`embnorm compare` against pixelmatch at Playwright's defaults: verdicts and time.

    python -m benchmarks.shots DATA --pixelmatch DIR [--quality] [--speed]

Each suite in DATA has baseline/, harmless runs named same*, and regressions named changed*.
A run need not hold every page. DIR is where `npm install pixelmatch pngjs` was run.
"""

import argparse
import json
import shutil
import subprocess
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from statistics import mode
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from PIL import Image

from benchmarks.processes import EMBNORM, HEADING, Cost, compare, cost
from benchmarks.shots_pixelmatch import pixelmatch_command

Command = Callable[[Path, Path], list[str]]


class Pair(NamedTuple):
    shot: Path
    baseline: Path


def embnorm_command(shots: Path, baseline: Path) -> list[str]:
    """It writes no pictures, and neither does pixelmatch here."""
    return [str(EMBNORM), "compare", str(shots), "--baseline", str(baseline), "--outputs", "none"]


def pairs_in(suite: Path, kind: str) -> list[Pair]:
    """Every page of the runs whose names start with `kind`."""
    return [
        Pair(shot, suite / "baseline" / shot.relative_to(run))
        for run in sorted(suite.glob(f"{kind}*/"))
        for shot in sorted(run.rglob("*.png"))
    ]


def lay_out(pairs: Sequence[Pair], folder: Path) -> tuple[Path, Path]:
    """Copy the pairs into a folder of shots and one of baselines, so that no page is missing."""
    folders = folder / "shots", folder / "baseline"
    for side, place in enumerate(folders):
        place.mkdir(parents=True)
        for number, pair in enumerate(pairs):
            shutil.copyfile(pair[side], place / f"{number:04d}.png")
    return folders


def judged(command: Sequence[str]) -> subprocess.CompletedProcess[str]:
    """Run a command that exits with 1 only for a page that fails."""
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode > 1 or (done.returncode and not done.stdout):
        raise SystemExit(f"{command[0]} exited with {done.returncode}: {done.stderr}")
    return done


def quality(suites: Sequence[Path], pixelmatch: Command, scratch: Path) -> None:
    """Print how many regressions, and how many harmless pairs, each of the two fails."""
    print("| suite | tool | caught | false alarms |\n|---|---|---|---|")
    for suite in suites:
        cells: dict[str, list[str]] = {"embnorm": [], "pixelmatch": []}
        for kind in ("changed", "same"):
            pairs = pairs_in(suite, kind)
            folders = lay_out(pairs, scratch / suite.name / kind)
            ours = judged([*embnorm_command(*folders), "--json"]).stdout.splitlines()
            failed = {
                "embnorm": sum(json.loads(line)["status"] == "anomalous" for line in ours),
                "pixelmatch": len(judged(pixelmatch(*folders)).stdout.splitlines()),
            }
            for tool, count in failed.items():
                cells[tool].append(f"{count} of {len(pairs)} ({count / len(pairs):.0%})")
        for tool, row in cells.items():
            print(f"| {suite.name} | {tool} | {' | '.join(row)} |", flush=True)


def timer(command: Sequence[str]) -> Callable[[], Cost]:
    """A first run, not timed, finds the exit code and brings the files into the cache."""
    return partial(cost, *command, code=judged(command).returncode)


def stacked(pairs: Sequence[Pair], rows: int, folder: Path) -> Pair:
    """One page of `rows` rows, from pages of the usual width set under each other."""
    folder.mkdir(parents=True)
    tall = Pair(folder / "shot.png", folder / "baseline.png")
    pairs = [pair for pair in pairs if _size(pair.shot) == _size(pair.baseline)]
    width = mode(_size(pair.shot)[0] for pair in pairs)
    alike = [pair for pair in pairs if _size(pair.shot)[0] == width]
    chosen: list[Pair] = []
    while sum(_size(pair.shot)[1] for pair in chosen) < rows:
        chosen.append(alike[len(chosen) % len(alike)])
    for side, path in enumerate(tall):
        pages = [np.asarray(Image.open(pair[side]).convert("RGB")) for pair in chosen]
        Image.fromarray(np.vstack(pages)[:rows]).save(path)
    return tall


def _size(path: Path) -> tuple[int, int]:
    with Image.open(path) as picture:
        return picture.size


def speed(suite: Path, pixelmatch: Command, scratch: Path, options: argparse.Namespace) -> None:
    """Print whole-process times. The suite's pages repeat until there are enough."""
    harmless = [
        p for p in pairs_in(suite, "same") if p.shot.read_bytes() != p.baseline.read_bytes()
    ]
    changed = list(islice(cycle(pairs_in(suite, "changed")), max(options.pages // 20, 1)))
    identical = cycle(Pair(page, page) for page in sorted((suite / "baseline").rglob("*.png")))
    mostly_same = [*changed, *islice(identical, options.pages - len(changed))]
    runs = {
        f"{options.pages} pages, {len(changed)} changed": mostly_same,
        f"{options.rendered} pages that render differently": [
            *islice(cycle(harmless), options.rendered)
        ],
    }
    print(HEADING)
    for number, (name, pairs) in enumerate(runs.items()):
        folders = lay_out(pairs, scratch / f"run{number}")
        ours, theirs = timer(embnorm_command(*folders)), timer(pixelmatch(*folders))
        compare(name, ours, "pixelmatch", theirs, options.pairs)
    rows = options.rows, options.rows // 10
    tall, short = (timer(embnorm_command(*stacked(harmless, n, scratch / str(n)))) for n in rows)
    compare(f"one page of {rows[0]} rows", tall, f"{rows[1]} rows", short, options.pairs)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("--pixelmatch", type=Path, required=True, metavar="DIR")
    parser.add_argument("--quality", action="store_true", help="count the verdicts")
    parser.add_argument("--speed", action="store_true", help="time whole processes")
    parser.add_argument("--suite", help="the one to time; by default, that with most pairs")
    parser.add_argument("--pages", type=int, default=100, help="of which one in 20 has changed")
    parser.add_argument("--rendered", type=int, default=100, help="pages that render differently")
    parser.add_argument("--rows", type=int, default=23_000, help="of the tall page")
    parser.add_argument("--pairs", type=int, default=3, help="how often to time each")
    options = parser.parse_args()
    suites = sorted(baseline.parent for baseline in options.data.glob("*/baseline"))
    if not suites or not (options.quality or options.speed):
        parser.error("give a folder of suites, and --quality or --speed")
    pixelmatch = partial(pixelmatch_command, options.pixelmatch)
    with TemporaryDirectory() as scratch:
        if options.quality:
            quality(suites, pixelmatch, Path(scratch, "quality"))
        if options.speed:
            largest = max(suites, key=lambda suite: len(pairs_in(suite, "same")))
            timed = options.data / options.suite if options.suite else largest
            speed(timed, pixelmatch, Path(scratch, "speed"), options)


if __name__ == "__main__":
    main()
