"""An answer through `detect --stdin`, against one whole call and against the network alone.

FOLDER has reference/ and images/. With --memory, also the memory of a long live run.
In both, the review page is rewritten as rejects arrive.
"""

import argparse
import json
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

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
# In the long run, every nth image has a spot that fails the gate.
_EVERY = 20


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


def answer(process: Process, path: Path | None = None) -> Any:
    """The next result, which is that of `path` if it is given."""
    assert process.stdin
    assert process.stdout
    if path:
        print(path, file=process.stdin, flush=True)
    if "error" in (record := json.loads(process.stdout.readline())):
        raise SystemExit(record["error"])
    return record


def wait_for_page(page: Path, rejects: int) -> float:
    """The seconds until the page counts so many."""
    started = time.perf_counter()
    while time.perf_counter() - started < 60:
        if page.exists():
            with page.open("rb") as file:
                if re.search(rb"<title>[^<]* %d anomalous" % rejects, file.read(1000)):
                    return time.perf_counter() - started
        time.sleep(0.05)
    raise SystemExit(f"the page does not count {rejects} rejects")


def speed(folder: Path, count: int, scratch: Path) -> None:
    """The three take turns on each image, so that all meet the same machine."""
    model, images = scratch / "model.embnorm", sorted((folder / "images").iterdir())
    images = images[:: max(1, len(images) // count)][:count]
    subprocess.run([EMBNORM, "fit", folder / "reference", "-o", model, "--quiet"], check=True)
    seconds, in_a_row, page = [], [], scratch / "live.html"
    with running("--stdin", "--profile", model, "-o", scratch / "live", "--html", page) as process:
        records = [answer(process, images[0])]
        recipe = RECIPES[records[0]["settings"]["preset"]]
        network, side = load_network(recipe, Resources()), SIDE // CELL * CELL
        pixels = np.random.default_rng(0).random((side, side, 3), np.float32)
        network.tokens(pixels)
        for image in images:
            marks = [time.perf_counter()]
            records.append(answer(process, image))
            marks.append(time.perf_counter())
            call = [EMBNORM, "detect", image, "--profile", model, "-o", scratch / "calls"]
            if subprocess.run(list(map(str, call)), stdout=subprocess.DEVNULL).returncode > 1:
                raise SystemExit(f"the call on {image} failed")
            marks.append(time.perf_counter())
            network.tokens(pixels)
            seconds.append(np.diff([*marks, time.perf_counter()]))
        # With no pause, the page's pictures of one image share the processor with the next.
        for image in images:
            started = time.perf_counter()
            records.append(answer(process, image))
            in_a_row.append(time.perf_counter() - started)
        lag = wait_for_page(page, sum(record["status"] == "anomalous" for record in records))
    print("| an answer through `--stdin`, seconds | against | seconds | ratio |\n|---|---|---|---|")
    ours = median(row[0] for row in seconds)
    for column, name in ((1, "one whole call"), (2, f"the network alone, on {side}² pixels")):
        theirs, ratio = (
            median(r[column] for r in seconds),
            median(r[0] / r[column] for r in seconds),
        )
        print(f"| {ours:.3f} | {name} | {theirs:.3f} | {ratio:.2f} |")
    busy = median(in_a_row)
    print(f"| {busy:.3f} in a row | the same | {theirs:.3f} | {busy / theirs:.2f} |")
    print(f"\nThe last reject was on the page {lag:.1f} s after the last answer.\n", flush=True)


def memory(count: int, watch: bool, scratch: Path) -> None:
    """Resident memory at each tenth of a run on tiny images, each a new file, with all reports."""
    (folder := scratch / "in").mkdir()
    reports = [f"--{kind}={scratch}/report.{kind}" for kind in ("csv", "junit", "html")]
    source = (folder, "--watch") if watch else ("--stdin",)
    options = ("--preset=paper", "--I=5", "--fail-above=0.01", "--keep=anomalous", "-o", scratch)
    rng, done, rejects = np.random.default_rng(0), 0, 0
    print("| images | rejects | the command, MB | its worker, MB |\n|---|---|---|---|")
    with running(*source, *options, *reports) as process:
        for _ in range(10):
            paths = [folder / f"{done + n}.png" for n in range(count // 10)]
            for n, path in enumerate(paths):
                pixels = rng.integers(0, 128, (16, 16), np.uint8)
                if n % _EVERY == 0:
                    pixels[10:14, 10:14] = 255
                Image.fromarray(pixels).save(path)
            for path in paths:
                rejects += answer(process, None if watch else path)["status"] == "anomalous"
            done, parent = done + len(paths), psutil.Process(process.pid)
            worker = max(child.memory_info().rss for child in parent.children())
            megabytes = f"{parent.memory_info().rss / 1e6:.1f} | {worker / 1e6:.1f}"
            print(f"| {done} | {rejects} | {megabytes} |", flush=True)
        lag = wait_for_page(scratch / "report.html", rejects)
    print(f"\nThe last reject was on the page {lag:.1f} s after the last answer.")


def main() -> None:
    """Run it with the weights cached, while the machine does nothing else."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--images", type=int, default=15, help="how many of FOLDER to time")
    parser.add_argument("--memory", choices=("stdin", "watch"))
    parser.add_argument("--arrivals", type=int, default=10_000, help="how many for --memory")
    given = parser.parse_args()
    if not (given.folder or given.memory):
        parser.error("give FOLDER, --memory or both")
    with tempfile.TemporaryDirectory() as name:
        if given.folder:
            speed(given.folder, given.images, Path(name))
        if given.memory:
            memory(given.arrivals, given.memory == "watch", Path(name))


if __name__ == "__main__":
    main()
