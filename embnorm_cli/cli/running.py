"""What every command does between its options and its results."""

from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from typing import Any

import typer

from embnorm_cli.batch.job import Job, Request, Work
from embnorm_cli.batch.local import run_locally
from embnorm_cli.cli.console import FAILED, Console
from embnorm_cli.monitor import Monitor
from embnorm_cli.reports.record import Outcome, Record, finding, title
from embnorm_cli.settings import Settings


def base_request(given: Mapping[str, Any], asked: Mapping[str, Any]) -> Request:
    """The request that the shared options make. It writes no file."""
    ignore = None
    if given["ignore"] is not None:
        from embnorm_cli.files.read import read_mask

        ignore = read_mask(given["ignore"], limit=given["max_megapixels"])
    return Request(
        Settings(**asked), ignore, max_megapixels=given["max_megapixels"], threads=given["threads"]
    )


def run_jobs(
    work: Work, jobs: Sequence[Job], given: Mapping[str, Any], console: Console
) -> Generator[list[Outcome], None, None]:
    """The outcomes of each job, in order. Errors and progress are shown on the way."""
    monitor = Monitor(console.note, console.progress)
    if given.get("scheduler") is not None:
        from embnorm_cli.batch.cluster import run_on_cluster

        results = run_on_cluster(work, jobs, given["scheduler"], monitor)
    else:
        results = run_locally(work, jobs, given.get("jobs"), monitor)
    with closing(results):
        for outcomes in results:
            for outcome in outcomes:
                if outcome.record["status"] == "error":
                    console.error(f"{title(outcome.record)}: {finding(outcome.record)}")
            yield outcomes


def complete_records(
    work: Work, jobs: Sequence[Job], given: Mapping[str, Any], console: Console
) -> list[Record]:
    """The records of all jobs. A figure from only some of the images would mislead."""
    records = [o.record for outcomes in run_jobs(work, jobs, given, console) for o in outcomes]
    if any(record["status"] == "error" for record in records):
        raise typer.Exit(FAILED)
    return records
