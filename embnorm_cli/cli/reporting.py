"""The reports that a run of `detect` or `compare` was asked for."""

import os
import shlex
import sys
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from embnorm_cli.cli.console import Console
from embnorm_cli.cli.options import Reporting
from embnorm_cli.errors import InputError, explain_error
from embnorm_cli.files.atomic import Kind, require_replaceable, write_files
from embnorm_cli.reports.record import AUDIT_FIELDS, Outcome, Record, Run
from embnorm_cli.reports.wording import title, worst_first
from embnorm_cli.run.audit import Audit
from embnorm_cli.run.discover import Found
from embnorm_cli.run.job import Wanted
from embnorm_cli.scorer import Scorer
from embnorm_cli.support.text import plural

if TYPE_CHECKING:
    from embnorm_cli.files.marks import Marks
    from embnorm_cli.support.arrays import Floats

# From all records, and the outcomes that the page is to list.
Report = Callable[[Collection[Record], Sequence[Outcome], BinaryIO], None]


class Reports:
    """Checks the report paths before the run, and writes the reports after it.

    named : the files and folders that the options name, which no report may replace.
    overwrite : a report may also replace a file that is no earlier report of its kind.
    columns : the command's own, for the table of images.
    audit : under a gate of `detect`, what each record is to say of it.
    """

    def __init__(
        self,
        asked: Reporting,
        named: Sequence[Path],
        console: Console,
        *,
        overwrite: bool,
        columns: tuple[str, ...] = (),
        audit: Audit | None = None,
    ) -> None:
        self.audit, self._columns = audit, columns
        self.asked, self._console = asked, console
        self._ranked, self._trimmed_at = False, 0
        self._more: tuple[str, ...] = AUDIT_FIELDS if audit else ()
        self.listing = Listing(console)
        self.run = Run(shlex.join(["embnorm", *sys.argv[1:]]))
        forms = self._forms() if asked.any() else []
        self._reports = [(path, write) for path, _, write in forms]
        taken = [os.path.realpath(path) for path in named]
        for path, kind, _ in forms:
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
        run.min_flaw = scorer.settings.min_flaw
        self._more += ("I",) * bool(wanted.index_sets)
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
            from embnorm_cli.reports.review.findings import within_budget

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

    def _forms(self) -> list[tuple[Path, Kind, Report]]:
        """Each file that was asked for, what it may replace, and what writes it."""
        from embnorm_cli.reports import contacts, kinds, tables
        from embnorm_cli.reports.junit import write_junit

        def images(records: Collection[Record], _: object, file: BinaryIO) -> None:
            tables.write_images_csv(file, records, self._columns + self._more)

        def regions(records: Collection[Record], _: object, file: BinaryIO) -> None:
            tables.write_regions_csv(file, records, self._more)

        def page(_: object, outcomes: Sequence[Outcome], file: BinaryIO) -> None:
            from embnorm_cli.reports.review.page import write_page

            write_page(file, outcomes, self.run)

        def listed(path: Path, _: object, __: object, file: BinaryIO) -> None:
            write = tables.write_contacts_csv if _is_table(path) else contacts.write_geojson
            try:
                write(file, self.run.contacts)
            except InputError as error:
                raise error.about(path) from None

        asked, table = self.asked, kinds.contacts_table(marked=bool(self.asked.marks_files))
        forms: list[tuple[Path | None, Kind, Report]] = [
            (asked.csv, kinds.IMAGES, images),
            (asked.regions_csv, kinds.REGIONS, regions),
            (asked.junit, kinds.JUNIT, lambda records, _, file: write_junit(file, records)),
            (asked.html, kinds.PAGE, page),
        ]
        for one in asked.contacts or ():
            forms.append((one, table if _is_table(one) else kinds.GEOJSON, partial(listed, one)))
        return [(path, kind, write) for path, kind, write in forms if path]

    def _tell_github(self, records: Collection[Record]) -> None:
        from embnorm_cli.reports.github import annotations, step_summary

        # The runner reads both streams, and with --json stdout holds JSON alone.
        for line in annotations(records):
            self._console.raw(line, to_stderr=self._console.as_json)
        if path := os.getenv("GITHUB_STEP_SUMMARY"):
            try:
                with Path(path).open("a", encoding="utf-8") as file:
                    file.write(step_summary(records))
            except OSError as error:
                raise InputError(
                    f"cannot write {path} ({error.strerror})", "Check GITHUB_STEP_SUMMARY."
                ) from None


def _is_table(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


@dataclass
class Listing:
    """most : how many to list; 0 if none are wanted.

    describe : gives the looks of contacts. It is set once all images are done, so that a run
        which is interrupted ends at once.
    """

    console: Console
    most: int = 0
    marks: "Marks | None" = None
    describe: "Callable[[Sequence[Record]], Floats] | None" = None
    _cut: bool = False

    def check(self, outcomes: Sequence[Outcome]) -> None:
        """A mark does not hold for a picture that has changed since."""
        if self.marks is None:
            return
        for record, picture in ((one.record, one.picture) for one in outcomes if one.picture):
            if count := self.marks.drop_changed(record["input"], record["part"], picture):
                self.console.warning(
                    f"{title(record)}: it has changed since the review, so {plural(count, 'mark')} "
                    "went unused. Review it again, or empty the picture column of the marks file."
                )

    def make(self, records: Collection[Record]) -> list[Record]:
        """In the order of their `rank`."""
        if not self.most:
            return []
        from embnorm_cli.reports.contacts import ranked

        if self.marks is None:
            found = ranked(records, self.most + 1)
            listed = found[: self.most]
        else:
            from embnorm_cli.run.marking import give_marks, reranked

            if lost := give_marks(records, self.marks):
                self.console.warning(
                    f"--marks: no contact of this run lies at {plural(lost, 'marked place')}. "
                    "Run in the same folder as for the review, with the same images and options."
                )
            found = ranked(records, sys.maxsize)
            listed = reranked(found, self.most, self.describe)
        # Each image's own list ends at `most` too.
        full = any(len(record.get("contacts", ())) >= self.most for record in records)
        self._cut = full or len(found) > len(listed)
        return listed

    def tell(self, contacts: Sequence[Record], paths: Sequence[Path]) -> None:
        """How many were written, and where."""
        text, marks = plural(len(contacts), "contact"), [one.get("mark") for one in contacts]
        if self.marks is not None:
            text += f" ({marks.count('real')} real, {marks.count('false')} false)"
        end = f"is cut at {self.most}; --max-contacts lists more" if self._cut else "is whole"
        self.console.note(f"{text} -> {', '.join(map(str, paths))}; the list {end}")
