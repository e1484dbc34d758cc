"""What every command does between its options and its results."""

from collections.abc import Generator, Sequence
from contextlib import closing

import typer

from embnorm_cli.cli.console import FAILED, Console
from embnorm_cli.cli.crashes import require_address_space
from embnorm_cli.cli.options import Comparing, Reading, Running
from embnorm_cli.jobs.job import Job, Request, Work
from embnorm_cli.jobs.record import Outcome, Record, one_an_image
from embnorm_cli.reports.wording import finding, title
from embnorm_cli.runners.local import run_locally


def base_request(comparing: Comparing, reading: Reading, running: Running) -> Request:
    """The request that the shared options make. It writes no file."""
    require_address_space()
    return Request(
        max_megapixels=reading.max_megapixels, weights=comparing.weights, threads=running.threads
    )


def run_jobs(
    work: Work,
    jobs: Sequence[Job],
    running: Running,
    console: Console,
    scheduler: str | None = None,
    *,
    apart: bool = False,
) -> Generator[list[Outcome], None, None]:
    """The outcomes of each job, in order. Errors and progress are shown on the way.

    With `apart`, even a single job gets a process of its own, so that reports outlive a crash.
    """
    results = job_results(work, jobs, running, console, scheduler, apart=apart)
    with closing(results):
        for outcomes in results:
            tell_problems(outcomes, console)
            yield outcomes


def tell_problems(outcomes: Sequence[Outcome], console: Console) -> None:
    """A line on stderr for each error and each warning."""
    for record in one_an_image([outcome.record for outcome in outcomes]):
        if record["status"] == "error":
            console.error(f"{title(record)}: {finding(record)}")
        for warning in record.get("warnings", ()):
            console.warning(f"{title(record)}: {warning}")


def job_results(
    work: Work,
    jobs: Sequence[Job],
    running: Running,
    console: Console,
    scheduler: str | None,
    *,
    apart: bool = False,
) -> Generator[list[Outcome], None, None]:
    """As `run_jobs`, but errors and warnings are left to the caller."""
    if jobs and scheduler is not None:
        from embnorm_cli.runners.cluster import run_on_cluster

        yield from run_on_cluster(work, jobs, scheduler, console.monitor)
    elif jobs:
        yield from run_locally(work, jobs, running.jobs, console.monitor, apart=apart)


def complete_records(
    work: Work, jobs: Sequence[Job], running: Running, console: Console
) -> list[Record]:
    """The records of all jobs. A figure from only some of the images would mislead."""
    records = [o.record for outcomes in run_jobs(work, jobs, running, console) for o in outcomes]
    if any(record["status"] == "error" for record in records):
        raise typer.Exit(FAILED)
    return records
