"""Turn the inputs of a run into jobs."""

import os
from bisect import bisect_left
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from embnorm_cli.jobs.discover import Input, output_stems
from embnorm_cli.jobs.job import Job, Request
from embnorm_cli.scorers.scorer import Scorer


def input_places(inputs: Sequence[Input], others: Sequence[Path]) -> list[str]:
    """Where all files that the run reads really lie, sorted."""
    paths = [path for item in inputs for path in item.frames or [item.path]]
    return sorted(os.path.realpath(path) for path in [*paths, *others])


def plan_jobs(
    inputs: Sequence[Input], scorer: Scorer, request: Request, out: Path, protected: list[str]
) -> list[Job]:
    """A job for each input, which knows the inputs that its outputs could land on."""
    jobs = []
    for item, stem in zip(inputs, output_stems(inputs), strict=True):
        prefix = str(Path(os.path.realpath((out / stem).parent), f"{stem.name}_"))
        jobs.append(Job(item, scorer, request, out / stem, _starting_with(prefix, protected)))
    return jobs


def _starting_with(prefix: str, places: list[str]) -> frozenset[Path]:
    following = (places[i] for i in range(bisect_left(places, prefix), len(places)))
    return frozenset(map(Path, takewhile(lambda place: place.startswith(prefix), following)))
