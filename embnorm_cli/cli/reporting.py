"""The reports that a run of `detect` or `compare` was asked for."""

import os
import shlex
import sys
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO

from embnorm_cli.cli.console import Console
from embnorm_cli.cli.detect_options import Reporting
from embnorm_cli.cli.listing import Listing
from embnorm_cli.errors import InputError, explain_error
from embnorm_cli.jobs.audit import Audit
from embnorm_cli.jobs.discover import Found
from embnorm_cli.jobs.job import Wanted
from embnorm_cli.jobs.record import Outcome, Record
from embnorm_cli.reports import contacts, kinds, tables
from embnorm_cli.reports.review.run import Run
from embnorm_cli.reports.wording import worst_first
from embnorm_cli.scorers.scorer import Scorer
from embnorm_cli.stored.atomic import Kind, require_replaceable, write_files

# From all records, and the outcomes that the page is to list.
Report = Callable[[Collection[Record], Sequence[Outcome], BinaryIO], None]


class Reports:
    """Checks the report paths before the run, and writes the reports after it.

    named : the files and folders that the options name, which no report may replace.
    overwrite : a report may also replace a file that is no earlier report of its kind.
    changes : whether the records are those of `compare`.
    audit : under a gate of `detect`, what each record is to say of it.
    """

    def __init__(
        self,
        asked: Reporting,
        named: Sequence[Path],
        console: Console,
        *,
        as_json: bool,
        overwrite: bool,
        changes: bool = False,
        audit: Audit | None = None,
    ) -> None:
        self.audit, self._changes = audit, changes
        self.asked, self._console, self._as_json = asked, console, as_json
        self._ranked, self._listed, self._trimmed_at = False, False, 0
        self.listing = Listing(console)
        self.run = Run(shlex.join(["embnorm", *sys.argv[1:]]))
        contacts_table = kinds.contacts_table(marked=bool(asked.marks_files))
        forms: list[tuple[Path | None, Kind, Report]] = [
            (asked.csv, kinds.IMAGES, self._csv),
            (asked.regions_csv, kinds.REGIONS, self._regions),
            (asked.junit, kinds.JUNIT, _junit),
            (asked.html, kinds.PAGE, self._html),
        ]
        for one in asked.contacts or ():
            kind = contacts_table if _is_table(one) else kinds.GEOJSON
            forms.append((one, kind, partial(self._contacts, one)))
        self._reports = [(path, write) for path, _, write in forms if path]
        taken = [os.path.realpath(path) for path in named]
        for path, kind, _ in forms:
            if path:
                require_replaceable(path, taken, None if overwrite else kind)
                taken.append(os.path.realpath(path))

    def refuse_inputs(self, inputs: list[str]) -> None:
        """Refuse a report that would land on a file found in a folder, and then write none."""
        reports, self._reports = self._reports, []
        for path, _ in reports:
            require_replaceable(path, inputs, None)
        self._reports = reports

    def learn(self, scorer: Scorer, wanted: Wanted, found: Found) -> None:
        """What the page is to say of the run, once that is known."""
        run = self.run
        run.threshold, self.listing.most = scorer.settings.threshold, wanted.contacts
        run.min_flaw, self._listed = scorer.settings.min_flaw, bool(wanted.index_sets)
        run.references, self._ranked = list(scorer.clean_scores), scorer.ranks
        run.passed_over = {why: list(map(str, paths)) for why, paths in found.passed_over.items()}

    def sign(self, outcomes: list[Outcome]) -> list[Outcome]:
        """The same outcomes, with the fields of the audit trail if the run has one."""
        if self.audit:
            for outcome in outcomes:
                self.audit.sign(outcome.record)
        return outcomes

    def trim(self, outcomes: list[Outcome]) -> None:
        """Drop, in place, the pictures that the page could no longer use."""
        if self.asked.html and len(outcomes) > 1.1 * self._trimmed_at + 200:
            from embnorm_cli.reports.review.budget import within_budget

            outcomes[:], self._trimmed_at = within_budget(outcomes), len(outcomes)

    def write(self, outcomes: Sequence[Outcome], records: Collection[Record] | None = None) -> bool:
        """Whether all were written. One that fails does not stop the others.

        `records` are those of the whole run, if `outcomes` are only the page's share of it.
        """
        if self._ranked:
            outcomes = sorted(outcomes, key=lambda outcome: worst_first(outcome.record))
        if records is None:
            records = [outcome.record for outcome in outcomes]
        steps: list[Callable[[], None]] = [partial(self._list, records)]
        steps += [
            partial(write_files, {path: partial(write, records, outcomes)})
            for path, write in self._reports
        ]
        if self.asked.github:
            steps.append(partial(self._tell_github, records))
        written = True
        for step in steps:
            try:
                step()
            except Exception as error:
                self._console.error(explain_error(error))
                written = False
        if written and self.asked.contacts and self.listing.most:
            self.listing.tell(self.run.contacts, self.asked.contacts)
        return written

    def _list(self, records: Collection[Record]) -> None:
        try:
            self.run.contacts = self.listing.make(records)
        except Exception:  # The reports still get the contacts, in the order of their scores.
            self.listing.describe = None
            self.run.contacts = self.listing.make(records)
            raise

    def _csv(self, records: Collection[Record], _: object, file: BinaryIO) -> None:
        tables.write_images_csv(
            file, records, changes=self._changes, audited=bool(self.audit), listed=self._listed
        )

    def _regions(self, records: Collection[Record], _: object, file: BinaryIO) -> None:
        tables.write_regions_csv(file, records, audited=bool(self.audit), listed=self._listed)

    def _html(self, _: object, outcomes: Sequence[Outcome], file: BinaryIO) -> None:
        from embnorm_cli.reports.review.page import write_page

        write_page(file, outcomes, self.run)

    def _contacts(self, path: Path, _: object, __: object, file: BinaryIO) -> None:
        try:
            (tables.write_contacts_csv if _is_table(path) else contacts.write_geojson)(
                file, self.run.contacts
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def _tell_github(self, records: Collection[Record]) -> None:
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


def _is_table(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def _junit(records: Collection[Record], _: object, file: BinaryIO) -> None:
    from embnorm_cli.reports.junit import write_junit

    write_junit(file, records)
