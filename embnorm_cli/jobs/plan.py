"""Turn the inputs of a run into jobs."""

import os
import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path

from embnorm_cli.jobs.audit import HASH_DIGITS
from embnorm_cli.jobs.discover import Input, output_stems
from embnorm_cli.jobs.job import Job, Request
from embnorm_cli.scorers.scorer import Scorer
from embnorm_cli.stored.atomic import OUTPUT_NAME

_HASH = re.compile(rf"[0-9a-f]{{{HASH_DIGITS}}}_")


def input_places(inputs: Sequence[Input], others: Sequence[Path]) -> list[str]:
    """Where all files that the run reads really lie, sorted."""
    paths = [path for item in inputs for path in item.frames or [item.path]]
    return sorted(os.path.realpath(path) for path in [*paths, *others])


def plan_jobs(
    inputs: Sequence[Input], scorer: Scorer, request: Request, out: Path, protected: list[str]
) -> list[Job]:
    """A job for each input. It knows its earlier outputs, and the inputs that lie among them."""
    stems = [out / stem for stem in output_stems(inputs)]
    # A folder can hold many thousands of files, so it is listed once and not by each job.
    listed = {folder: outputs_in(request.base / folder) for folder in {s.parent for s in stems}}
    jobs = []
    for item, stem in zip(inputs, stems, strict=True):
        prefix = str(Path(os.path.realpath(stem.parent), f"{stem.name}_"))
        at_risk = frozenset(map(Path, _starting_with(prefix, protected)))
        earlier = named_after(stem, listed[stem.parent])
        jobs.append(Job(item, scorer, request, stem, at_risk, earlier=earlier))
    return jobs


def outputs_in(folder: Path) -> list[str]:
    """The names in `folder` that end as an output's does, sorted."""
    try:
        return sorted(filter(OUTPUT_NAME.search, os.listdir(folder)))  # noqa: PTH208
    except OSError:
        return []


def named_after(stem: Path, names: list[str]) -> tuple[Path, ...]:
    """The paths of this stem. A name with a hash says which version it is of, and is left out."""
    prefix = f"{stem.name}_"
    ours = _starting_with(prefix, names)
    return tuple(stem.parent / name for name in ours if not _HASH.match(name, len(prefix)))


def _starting_with(prefix: str, texts: list[str]) -> Iterator[str]:
    following = (texts[i] for i in range(bisect_left(texts, prefix), len(texts)))
    return takewhile(lambda text: text.startswith(prefix), following)
