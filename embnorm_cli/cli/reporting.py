"""The reports that a run of `detect` or `compare` was asked for."""

import os
import shlex
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO

from embnorm_cli.cli.console import Console
from embnorm_cli.cli.detect_options import Reporting
from embnorm_cli.errors import InputError, explain_error
from embnorm_cli.jobs.discover import Found
from embnorm_cli.jobs.job import Wanted
from embnorm_cli.jobs.record import Outcome, Record
from embnorm_cli.reports import contacts, tables
from embnorm_cli.reports.review.run import Run
from embnorm_cli.reports.wording import worst_first
from embnorm_cli.scorers.scorer import Scorer
from embnorm_cli.stored.atomic import require_replaceable, write_files

Report = Callable[[Sequence[Outcome], BinaryIO], None]


class Reports:
    """Checks the report paths before the run, and writes the reports after it.

    named : the files and folders that the options name, which no report may replace.
    changes : whether the records are those of `compare`.
    """

    def __init__(
        self,
        asked: Reporting,
        named: Sequence[Path],
        console: Console,
        *,
        as_json: bool,
        changes: bool = False,
    ) -> None:
        self._asked, self._console, self._as_json = asked, console, as_json
        self._ranked, self._trimmed_at = False, 0
        self.run = Run(shlex.join(["embnorm", *sys.argv[1:]]))
        forms = (
            (asked.csv, partial(_csv, changes)),
            (asked.regions_csv, _regions),
            (asked.junit, _junit),
            (asked.html, self._html),
        )
        self._reports: list[tuple[Path, Report]] = [(path, write) for path, write in forms if path]
        self._reports += [
            (path, partial(_contacts, path, asked.most_contacts())) for path in asked.contacts or ()
        ]
        taken = [os.path.realpath(path) for path in named]
        for path, _ in self._reports:
            require_replaceable(path, taken)
            taken.append(os.path.realpath(path))

    def refuse_inputs(self, inputs: list[str]) -> None:
        """Refuse a report that would land on a file found in a folder, and then write none."""
        reports, self._reports = self._reports, []
        for path, _ in reports:
            require_replaceable(path, inputs)
        self._reports = reports

    def learn(self, scorer: Scorer, wanted: Wanted, found: Found) -> None:
        """What the page is to say of the run, once that is known."""
        run = self.run
        run.threshold, run.most_contacts = scorer.settings.threshold, wanted.contacts
        run.references, self._ranked = list(scorer.clean_scores), scorer.ranks
        run.passed_over = {why: list(map(str, paths)) for why, paths in found.passed_over.items()}

    def trim(self, outcomes: list[Outcome]) -> None:
        """Drop, in place, the pictures that the page could no longer use."""
        if self._asked.html and len(outcomes) > 1.1 * self._trimmed_at + 200:
            from embnorm_cli.reports.review.budget import within_budget

            outcomes[:], self._trimmed_at = within_budget(outcomes), len(outcomes)

    def write(self, outcomes: Sequence[Outcome]) -> bool:
        """Whether all were written. One that fails does not stop the others."""
        if self._ranked:
            outcomes = sorted(outcomes, key=lambda outcome: worst_first(outcome.record))
        steps = [
            partial(write_files, {path: partial(write, outcomes)}) for path, write in self._reports
        ]
        if self._asked.github:
            steps.append(partial(self._tell_github, _records(outcomes)))
        written = True
        for step in steps:
            try:
                step()
            except Exception as error:
                self._console.error(explain_error(error))
                written = False
        return written

    def _html(self, outcomes: Sequence[Outcome], file: BinaryIO) -> None:
        from embnorm_cli.reports.review.page import write_page

        write_page(file, outcomes, self.run)

    def _tell_github(self, records: list[Record]) -> None:
        from embnorm_cli.reports.github import annotations, step_summary

        # The runner reads both streams, and with --json stdout holds JSON alone.
        for line in annotations(records):
            self._console.raw(line, to_stderr=self._as_json)
        if path := os.getenv("GITHUB_STEP_SUMMARY"):
            try:
                with Path(path).open("a", encoding="utf-8") as file:
                    file.write(step_summary(records))
            except OSError as error:
                raise InputError(
                    f"cannot write {path} ({error.strerror}). Check GITHUB_STEP_SUMMARY."
                ) from None


def _records(outcomes: Sequence[Outcome]) -> list[Record]:
    return [outcome.record for outcome in outcomes]


def _csv(changes: bool, outcomes: Sequence[Outcome], file: BinaryIO) -> None:
    tables.write_images_csv(file, _records(outcomes), changes=changes)


def _regions(outcomes: Sequence[Outcome], file: BinaryIO) -> None:
    tables.write_regions_csv(file, _records(outcomes))


def _contacts(path: Path, most: int, outcomes: Sequence[Outcome], file: BinaryIO) -> None:
    write = tables.write_contacts_csv if path.suffix.lower() == ".csv" else contacts.write_geojson
    try:
        write(file, contacts.ranked(_records(outcomes), most))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _junit(outcomes: Sequence[Outcome], file: BinaryIO) -> None:
    from embnorm_cli.reports.junit import write_junit

    write_junit(file, _records(outcomes))
