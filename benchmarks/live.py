"""An answer through `detect --stdin`, against one whole call and against the network alone.

FOLDER has reference/ and images/. With --memory, the memory of a long live run instead.
"""

import argparse
import json
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import numpy as np
import psutil
from PIL import Image

from benchmarks.processes import EMBNORM
from embnorm_cli.network.tokens import CELL
from embnorm_cli.parts.model import load_network
from embnorm_cli.parts.model_file import RECIPES
from embnorm_cli.parts.staging import SIDE
from embnorm_cli.support.machine import Resources

Process = subprocess.Popen[str]


@contextmanager
def running(*arguments: object) -> Iterator[Process]:
    """A live run that prints JSON."""
    command = [*map(str, (EMBNORM, "detect", *arguments)), "--json", "--quiet"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.communicate()


def answer(process: Process, path: Path | None = None) -> str:
    """The preset of the next result, which is that of `path` if it is given."""
    assert process.stdin
    assert process.stdout
    if path:
        print(path, file=process.stdin, flush=True)
    if "error" in (record := json.loads(process.stdout.readline())):
        raise SystemExit(record["error"])
    return str(record["settings"]["preset"])


def speed(folder: Path, count: int, scratch: Path) -> None:
    """The three take turns on each image, so that all meet the same machine."""
    model, images = scratch / "model.embnorm", sorted((folder / "images").iterdir())
    images = images[:: max(1, len(images) // count)][:count]
    subprocess.run([EMBNORM, "fit", folder / "reference", "-o", model, "--quiet"], check=True)
    seconds = []
    with running("--stdin", "--profile", model, "-o", scratch / "live") as process:
        recipe = RECIPES[answer(process, images[0])]
        network, side = load_network(recipe, Resources()), SIDE // CELL * CELL
        pixels = np.random.default_rng(0).random((side, side, 3), np.float32)
        network.tokens(pixels)
        for image in images:
            marks = [time.perf_counter()]
            answer(process, image)
            marks.append(time.perf_counter())
            call = [EMBNORM, "detect", image, "--profile", model, "-o", scratch / "calls"]
            if subprocess.run(list(map(str, call)), stdout=subprocess.DEVNULL).returncode > 1:
                raise SystemExit(f"the call on {image} failed")
            marks.append(time.perf_counter())
            network.tokens(pixels)
            seconds.append(np.diff([*marks, time.perf_counter()]))
    print("| an answer through `--stdin`, seconds | against | seconds | ratio |\n|---|---|---|---|")
    ours = median(row[0] for row in seconds)
    for column, name in ((1, "one whole call"), (2, f"the network alone, on {side}² pixels")):
        theirs, ratio = (
            median(r[column] for r in seconds),
            median(r[0] / r[column] for r in seconds),
        )
        print(f"| {ours:.3f} | {name} | {theirs:.3f} | {ratio:.2f} |")


def memory(count: int, watch: bool, scratch: Path) -> None:
    """Resident memory at each tenth of a run on tiny images, each a new file, with all reports."""
    (folder := scratch / "in").mkdir()
    reports = [f"--{kind}={scratch}/report.{kind}" for kind in ("csv", "junit", "html")]
    source = (folder, "--watch") if watch else ("--stdin",)
    options = ("--preset=paper", "--I=5", "--fail-above=1e9", "--keep=anomalous", "-o", scratch)
    rng, done = np.random.default_rng(0), 0
    print("| images | the command, MB | its worker, MB |\n|---|---|---|")
    with running(*source, *options, *reports) as process:
        for _ in range(10):
            paths = [folder / f"{done + n}.png" for n in range(count // 10)]
            for path in paths:
                Image.fromarray(rng.integers(0, 256, (24, 24), np.uint8)).save(path)
            for path in paths:
                answer(process, None if watch else path)
            done, parent = done + len(paths), psutil.Process(process.pid)
            worker = max(child.memory_info().rss for child in parent.children())
            print(f"| {done} | {parent.memory_info().rss / 1e6:.1f} | {worker / 1e6:.1f} |")


def main() -> None:
    """Run it with the weights cached, while the machine does nothing else."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--images", type=int, help="default 15; with --memory 10000")
    parser.add_argument("--memory", choices=("stdin", "watch"))
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if given.memory:
            memory(given.images or 10_000, given.memory == "watch", Path(name))
        elif given.folder:
            speed(given.folder, given.images or 15, Path(name))
        else:
            parser.error("give FOLDER or --memory")


if __name__ == "__main__":
    main()
