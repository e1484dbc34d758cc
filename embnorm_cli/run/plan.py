"""Turn the inputs of a run into jobs, and run those: here, in workers or on a cluster."""

import os
from collections.abc import Generator, Sequence
from pathlib import Path

from embnorm_cli.reports.record import Outcome
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Job, Request, Work, loaded
from embnorm_cli.run.names import named_after, output_stems, outputs_in, starting_with
from embnorm_cli.scorer import Scorer
from embnorm_cli.support.monitor import Monitor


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
        at_risk = frozenset(map(Path, starting_with(prefix, protected)))
        earlier = named_after(stem, listed[stem.parent])
        jobs.append(Job(item, scorer, request, stem, at_risk, earlier=earlier))
    return jobs


def run_jobs(
    work: Work, jobs: Sequence[Job], monitor: Monitor, *, apart: bool = False
) -> Generator[list[Outcome], None, None]:
    """The outcomes of each job, in order.

    With `apart`, even a single job gets a process of its own, so that reports outlive a crash.
    """
    if not jobs:
        return
    if (scheduler := jobs[0].request.scheduler) is not None:
        from embnorm_cli.run.cluster import run_on_cluster

        yield from run_on_cluster(work, jobs, scheduler, monitor)
    elif jobs[1:] or apart:
        from embnorm_cli.run.workers import run_in_workers

        yield from run_in_workers(work, jobs, monitor)
    else:
        yield loaded(work)(jobs[0], monitor.about(jobs[0].source.path))
