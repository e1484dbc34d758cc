"""Between a command's options and its exit code: ask for a scorer, and print each result."""

import json
from collections.abc import Sequence
from dataclasses import replace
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
from embnorm_cli.run.audit import now
from embnorm_cli.run.choosing import Asked
from embnorm_cli.run.job import Job, Request, Work
from embnorm_cli.run.plan import run_jobs
from embnorm_cli.support.text import plural, printable


def request_for(reading: Reading, running: Running) -> Request:
    """One that writes no file."""
    return Request(
        max_megapixels=reading.max_megapixels, threads=running.threads, jobs=running.jobs
    )


def asked_by(
    given: Given, comparing: Comparing, reading: Reading, running: Running, console: Console
) -> Asked:
    """What the shared options ask for. Its request writes no file."""
    require_address_space()
    ignore = None
    if reading.ignore is not None:
        from embnorm_cli.files.masks import read_mask

        ignore = read_mask(reading.ignore, limit=reading.max_megapixels)
    request = replace(request_for(reading, running), weights=comparing.weights)
    references = comparing.references or ()
    return Asked(
        given, request, console.monitor, ignore, comparing.profile, references, reading.recursive
    )


class Results:
    """The results of `detect` or `compare`, in a `with`. However it ends, the reports are written.

    jobs : set these once they are known. Each then gets one call of `add`, in order.
    code : the exit code, afterwards.
    """

    def __init__(self, inputs: Sequence[Path], reports: Reports, console: Console) -> None:
        self._inputs, self.reports, self._console = inputs, reports, console
        self._outcomes: list[Outcome] = []
        self._statuses: set[str] = set()
        self._done = self._trimmed_at = self.code = 0
        self.jobs: Sequence[Job] = ()

    def add(self, outcomes: list[Outcome], *, told: bool = False) -> None:
        """Print those of the next job. `told` is for an error that ends the run with its line."""
        self._keep(self._signed(outcomes))
        # A page whose baseline was updated no longer differs from it.
        self._statuses |= {o.record["status"] for o in outcomes if not o.record.get("updated")}
        if not told:
            tell_problems(outcomes, self._console)
        for outcome in outcomes:
            self._drop_stale_marks(outcome.record, outcome.picture)
            self._show(outcome.record)
        for picture in filter(None, {one.record.get("side_by_side") for one in outcomes}):
            self._console.note(f"side by side -> {picture}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        failed = not self._end(error) or "error" in self._statuses
        self.code = FAILED if failed else FOUND * ("anomalous" in self._statuses)

    def _signed(self, outcomes: list[Outcome]) -> list[Outcome]:
        """The same outcomes, with the fields of the audit trail if the run has one."""
        if audit := self.reports.audit:
            for record in (outcome.record for outcome in outcomes):
                own = {"time": record.pop("time", now()), "sha256": record.pop("sha256", None)}
                record |= own | audit | {"evidence": record.pop("evidence", None)}
        return outcomes

    def _keep(self, outcomes: list[Outcome]) -> None:
        """Now and then, drop the pictures that the page could no longer use."""
        self._outcomes += outcomes
        self._done += 1
        if self.reports.asked.html and len(self._outcomes) > 1.1 * self._trimmed_at + 200:
            from embnorm_cli.reports.review.findings import within_budget

            self._outcomes, self._trimmed_at = within_budget(self._outcomes), len(self._outcomes)

    def _drop_stale_marks(self, record: Record, picture: str) -> None:
        marks = self.reports.marks if picture else None
        if count := marks and marks.drop_changed(record["input"], record["part"], picture):
            self._console.warning(
                f"{title(record)}: it has changed since the review, so {plural(count, 'mark')} "
                "went unused. Review it again, or empty the picture column of the marks file."
            )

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
            self._outcomes += self._signed(left)
        else:
            self.reports.run.failure = explain_error(error)
            self.add([failure(path, error) for path in self._inputs], told=True)
        return self.reports.write(self._outcomes)

    def _sum_up(self) -> None:
        for warning in self.reports.found.warnings():
            self._console.warning(warning)
        records = [outcome.record for outcome in self._outcomes]
        text = tally(records)
        if resumed := len(one_an_image([one.record for one in self._outcomes if one.resumed])):
            text += f"; {resumed} resumed"
        if passed_over := sorted(self.reports.found.passed_over.items()):
            reasons = ", ".join(f"{len(paths)} {why}" for why, paths in passed_over)
            text += f"; {sum(len(paths) for _, paths in passed_over)} passed over ({reasons})"
        if (passed_over and records) or len(one_an_image(records)) > 1:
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
