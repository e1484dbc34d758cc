"""Between a command's options and its exit code: ask for a scorer, and print each result."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import typer

from embnorm_cli.cli.console import FAILED, FOUND, Console
from embnorm_cli.cli.endings import require_address_space
from embnorm_cli.cli.options import Comparing, Reading, Running
from embnorm_cli.cli.reporting import Reports
from embnorm_cli.errors import explain_error
from embnorm_cli.options import Given
from embnorm_cli.reports.record import Outcome, Record, failure, one_an_image, unprocessed
from embnorm_cli.reports.wording import finding, tally, title
from embnorm_cli.run.choosing import Asked
from embnorm_cli.run.discover import Found
from embnorm_cli.run.job import Job, Request, Work
from embnorm_cli.run.plan import run_jobs
from embnorm_cli.support.text import printable


def asked_by(
    given: Given, comparing: Comparing, reading: Reading, running: Running, console: Console
) -> Asked:
    """What the shared options ask for. Its request writes no file."""
    require_address_space()
    limit, ignore = reading.max_megapixels, None
    if reading.ignore is not None:
        from embnorm_cli.files.masks import read_mask

        ignore = read_mask(reading.ignore, limit=limit)
    request = Request(
        max_megapixels=limit, weights=comparing.weights, threads=running.threads, jobs=running.jobs
    )
    references = comparing.references or ()
    return Asked(
        given, request, console.monitor, ignore, comparing.profile, references, reading.recursive
    )


class Results:
    """The results of `detect` or `compare`, in a `with`. However it ends, the reports are written.

    jobs, found : set these once they are known. Each job then gets one call of `add`, in order.
    code : the exit code, afterwards.
    """

    def __init__(self, inputs: Sequence[Path], reports: Reports, console: Console) -> None:
        self._inputs, self._reports, self._console = inputs, reports, console
        self._outcomes: list[Outcome] = []
        self._statuses: set[str] = set()
        self._done = self.code = 0
        self.jobs: Sequence[Job] = ()
        self.found = Found()

    def add(self, outcomes: list[Outcome], *, told: bool = False) -> None:
        """Print those of the next job. `told` is for an error that ends the run with its line."""
        self._keep(self._reports.sign(outcomes))
        # A page whose baseline was updated no longer differs from it.
        self._statuses |= {o.record["status"] for o in outcomes if not o.record.get("updated")}
        if not told:
            tell_problems(outcomes, self._console)
        self._reports.listing.check(outcomes)
        for outcome in outcomes:
            self._show(outcome.record)
        for picture in filter(None, {one.record.get("side_by_side") for one in outcomes}):
            self._console.note(f"side by side -> {picture}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        failed = not self._end(error) or "error" in self._statuses
        self.code = FAILED if failed else FOUND * ("anomalous" in self._statuses)

    def _keep(self, outcomes: list[Outcome]) -> None:
        self._outcomes += outcomes
        self._done += 1
        self._reports.trim(self._outcomes)

    def _show(self, record: Record) -> None:
        """An error is on stdout only as JSON."""
        if self._console.as_json:
            self._console.result(json.dumps(record, allow_nan=False))
        elif record["status"] != "error":
            shown = record["overlay"] or record["heatmap"] or record["mask"]
            where = f" -> {printable(shown)}" if shown else ""
            self._console.result(f"{title(record)}: {finding(record)}{where}")

    def _end(self, error: BaseException | None) -> bool:
        """Whether the reports were written. What an `error` cut short is an error in them."""
        if error is None:
            self._sum_up()
        elif self.jobs:
            left = [unprocessed(job.failure(error)) for job in self.jobs[self._done :]]
            self._outcomes += self._reports.sign(left)
        else:
            self._reports.run.failure = explain_error(error)
            self.add([failure(path, error) for path in self._inputs], told=True)
        return self._reports.write(self._outcomes)

    def _sum_up(self) -> None:
        for warning in self.found.warnings():
            self._console.warning(warning)
        records = [outcome.record for outcome in self._outcomes]
        text = tally(records)
        if resumed := len(one_an_image([one.record for one in self._outcomes if one.resumed])):
            text += f"; {resumed} resumed"
        if counts := {why: len(paths) for why, paths in sorted(self.found.passed_over.items())}:
            reasons = ", ".join(f"{count} {why}" for why, count in counts.items())
            text += f"; {sum(counts.values())} passed over ({reasons})"
        if (counts and records) or len(one_an_image(records)) > 1:
            self._console.note(text)


def tell_problems(outcomes: Sequence[Outcome], console: Console) -> None:
    """A line on stderr for each error and each warning."""
    for record in one_an_image([outcome.record for outcome in outcomes]):
        if record["status"] == "error":
            console.error(f"{title(record)}: {finding(record)}")
        for warning in record.get("warnings", ()):
            console.warning(f"{title(record)}: {warning}")


def complete_records(work: Work, jobs: Sequence[Job], console: Console) -> list[Record]:
    """The records of all jobs. A figure from only some of the images would mislead."""
    records = []
    for outcomes in run_jobs(work, jobs, console.monitor):
        tell_problems(outcomes, console)
        records += [outcome.record for outcome in outcomes]
    if any(record["status"] == "error" for record in records):
        raise typer.Exit(FAILED)
    return records
