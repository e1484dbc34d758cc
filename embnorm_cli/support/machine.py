"""The cores and the memory that this process may use, containers included, and its threads."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from pathlib import Path
from typing import Any, NamedTuple

from embnorm_cli.support.monitor import SILENT, Monitor

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]


def usable_cores(cap: int | None = None) -> int:
    """The least of the process's affinity, its cgroup quota and `cap`."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1, *([cap] if cap else [])]
    for folder in _cgroup_folders("cpu"):
        numbers = _numbers(folder, "cpu.max") or _numbers(
            folder, "cpu.cfs_quota_us", "cpu.cfs_period_us"
        )
        if len(numbers) == 2 and min(numbers) > 0:
            limits.append(math.ceil(numbers[0] / numbers[1]))
    return min(limits)


def usable_memory() -> int:
    """Bytes: the least of the machine's memory and the cgroup's limit."""
    import psutil

    limits = [int(psutil.virtual_memory().total)]
    for folder in _cgroup_folders("memory"):
        limits += _numbers(folder, "memory.max") + _numbers(folder, "memory.limit_in_bytes")
    return min(limits)


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """The process's own group and all above it, in cgroup v1 and v2."""
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, names, group = line.split(":", 2)
            if not names or controller in names.split(","):
                own = Path(group.lstrip("/"))
                root = _CGROUPS / controller if names else _CGROUPS
                yield from (root / folder for folder in (own, *own.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """The numbers in these files; none if one is missing or says "max"."""
    try:
        return [int(word) for name in names for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []


@contextmanager
def workers(threads: int) -> Iterator[Mapper]:
    """A `map` that keeps the order. On an error or Ctrl-C, waiting items are dropped."""
    # A thread starts with no context, and a message is to name options as its caller's would.
    pool, context = ThreadPoolExecutor(threads), copy_context()

    def each(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        if threads > 1 and len(items) > 1:
            return pool.map(lambda item: context.copy().run(function, item), items)
        return map(function, items)

    try:
        yield each
    finally:
        pool.shutdown(cancel_futures=True)


class Resources(NamedTuple):
    """What a process lends to a scorer. None of it changes a score."""

    weights: Path | None = None
    threads: int | None = None
    monitor: Monitor = SILENT
