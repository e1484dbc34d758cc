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
from embnorm_cli.reports.record import Outcome, Record, new_record, one_an_image, unprocessed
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
        self._done = self.code = 0
        self.jobs: Sequence[Job] = ()
        self.found = Found()

    def add(self, outcomes: list[Outcome]) -> None:
        """Print those of the next job."""
        tell_problems(outcomes, self._console)
        self._reports.listing.check(outcomes)
        self._outcomes += self._reports.sign(outcomes)
        self._done += 1
        self._reports.trim(self._outcomes)
        for outcome in outcomes:
            show(outcome, self._console)
        for picture in filter(None, {one.record.get("side_by_side") for one in outcomes}):
            self._console.note(f"side by side -> {picture}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        outcomes, found = self._outcomes, self.found
        if error:
            self._reports.write(outcomes + self._cut_short(explain_error(error)))
            return
        for warning in found.warnings():
            self._console.warning(warning)
        if len(one_an_image([one.record for one in outcomes])) > 1 or found.passed_over:
            self._console.note(_summary(outcomes, found))
        # A page whose baseline was updated no longer differs from it.
        statuses = {one.record["status"] for one in outcomes if not one.record.get("updated")}
        failed = not self._reports.write(outcomes) or "error" in statuses
        self.code = FAILED if failed else FOUND * ("anomalous" in statuses)

    def _cut_short(self, why: str) -> list[Outcome]:
        """An error for each job that is left, or for each input if the run did not start."""
        if self.jobs:
            left = (job.failure(why).record for job in self.jobs[self._done :])
            return self._reports.sign([Outcome(unprocessed(record, why)) for record in left])
        self._reports.run.failure = why
        errors = [Outcome(new_record(str(path), "", "error", error=why)) for path in self._inputs]
        for outcome in self._reports.sign(errors):
            show(outcome, self._console)
        return errors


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


def show(outcome: Outcome, console: Console) -> None:
    """The result on stdout. An error is there only as JSON."""
    record = outcome.record
    if console.as_json:
        console.result(json.dumps(record, allow_nan=False))
    elif record["status"] != "error":
        shown = record["overlay"] or record["heatmap"] or record["mask"]
        where = f" -> {printable(shown)}" if shown else ""
        console.result(f"{title(record)}: {finding(record)}{where}")


def _summary(outcomes: list[Outcome], found: Found) -> str:
    text = tally([outcome.record for outcome in outcomes])
    if resumed := len(one_an_image([one.record for one in outcomes if one.resumed])):
        text += f"; {resumed} resumed"
    if counts := {reason: len(paths) for reason, paths in sorted(found.passed_over.items())}:
        reasons = ", ".join(f"{count} {reason}" for reason, count in counts.items())
        text += f"; {sum(counts.values())} passed over ({reasons})"
    return text
