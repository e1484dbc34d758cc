"""Time whole processes, and compare two by the median of paired ratios."""

import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import NamedTuple

EMBNORM = Path(sys.executable).with_name("embnorm")
HEADING = "| work | seconds | MB | against | seconds | MB | ratio |\n|---|---|---|---|---|---|---|"

# A child starts with its parent's peak memory on record, so a small process launches it.
_LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss, os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    """`megabytes` is the peak resident memory of the largest process."""

    seconds: float
    megabytes: float


def cost(*command: object, code: int = 0) -> Cost:
    """Run `command`, with the libraries' own thread settings."""
    environment = {k: v for k, v in os.environ.items() if k != "OPENBLAS_NUM_THREADS"}
    launch = [sys.executable, "-c", _LAUNCHER, *map(str, command)]
    done = subprocess.run(launch, env=environment, capture_output=True, text=True, check=True)
    seconds, peak, status = done.stdout.split()
    if int(status) != code:
        raise SystemExit(f"{command} exited with {status}: {done.stderr}")
    return Cost(float(seconds), int(peak) / (1e6 if sys.platform == "darwin" else 1e6 / 1024))


def compare(
    name: str, ours: Callable[[], Cost], other: str, theirs: Callable[[], Cost], pairs: int
) -> None:
    """Print a row of the table. The two take turns, so that both meet the same machine."""
    costs = [(ours(), theirs()) for _ in range(pairs)]
    cells = [
        f"{median(c.seconds for c in side):.2f} | {median(c.megabytes for c in side):.0f}"
        for side in zip(*costs, strict=True)
    ]
    ratio = median(a.seconds / b.seconds for a, b in costs)
    print(f"| {name} | {cells[0]} | {other} | {cells[1]} | {ratio:.2f} |", flush=True)
