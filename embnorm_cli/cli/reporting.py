"""The reports that a run of `detect` or `compare` was asked for."""

import os
import re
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
from embnorm_cli.files.atomic import Kind, Writer, require_replaceable, starts_like, write_files
from embnorm_cli.reports.record import AUDIT_FIELDS, Outcome, Record, Run
from embnorm_cli.reports.wording import title, worst_first
from embnorm_cli.run.audit import now
from embnorm_cli.run.discover import Found
from embnorm_cli.run.job import Wanted
from embnorm_cli.scorer import Scorer
from embnorm_cli.support.text import plural

if TYPE_CHECKING:
    from embnorm_cli.files.marks import Marks
    from embnorm_cli.support.arrays import Floats


def _starting(name: str, pattern: bytes) -> Kind:
    return Kind(name, partial(starts_like, re.compile(pattern, re.DOTALL)))


# An earlier report is known by its content, since only that may be replaced.
_JUNIT = _starting("JUnit report", rb'<\?xml[^>]*>\s*<testsuites name="embnorm"')
_PAGE = _starting("review page", rb"\s*<!doctype html>.{0,400}<title>embnorm: ")
GEOJSON = _starting(
    "list of contacts",
    rb'\{"type": "FeatureCollection", "features": \[\s+'
    rb'(\]\}|\{"type": "Feature", [^\n]*"properties": \{"rank": 1, "input": )',
)


class Reports:
    """Checks the report paths before the run, and writes the reports after it.

    named : the files and folders that the options name, which no report may replace.
    overwrite : a report may also replace a file that is no earlier report of its kind.
    columns : the command's own, for the table of images.
    audit : under a gate of `detect`, the fields `model` and `model_sha256` of every record.
    """

    def __init__(
        self,
        asked: Reporting,
        named: Sequence[Path],
        console: Console,
        *,
        overwrite: bool,
        columns: tuple[str, ...] = (),
        audit: Record | None = None,
    ) -> None:
        self.audit, self._columns = audit, columns
        self.asked, self._console = asked, console
        self._records: Collection[Record] = ()
        self._outcomes: Sequence[Outcome] = ()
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
        for record in (outcome.record for outcome in outcomes) if self.audit else ():
            own = {"time": record.pop("time", None) or now(), "sha256": record.pop("sha256", None)}
            record |= own | (self.audit or {}) | {"evidence": record.pop("evidence", None)}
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
        self._outcomes = outcomes
        self._records = [outcome.record for outcome in outcomes] if records is None else records
        steps: list[Callable[[], None]] = [self._list]
        steps += [partial(write_files, {path: write}) for path, write in self._reports]
        if self.asked.github:
            steps.append(self._tell_github)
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

    def _list(self) -> None:
        try:
            self.run.contacts = self.listing.make(self._records)
        except Exception:  # The reports still get the contacts, in the order of their scores.
            self.listing.describe = None
            self.run.contacts = self.listing.make(self._records)
            raise

    def _forms(self) -> list[tuple[Path, Kind, Writer]]:
        """Each file that was asked for, what it may replace, and what writes it."""
        from embnorm_cli.reports import ci, tables

        def table(name: str, first: Sequence[str], *, unmarked: bool = False) -> Kind:
            return Kind(f"table of {name}", partial(tables.is_table, first, unmarked=unmarked))

        def images(file: BinaryIO) -> None:
            tables.write_images_csv(file, self._records, self._columns + self._more)

        def regions(file: BinaryIO) -> None:
            tables.write_regions_csv(file, self._records, self._more)

        def page(file: BinaryIO) -> None:
            from embnorm_cli.reports.review.page import write_page

            write_page(file, self._outcomes, self.run)

        def layer(path: Path, file: BinaryIO) -> None:
            from embnorm_cli.reports.geojson import write_geojson

            try:
                write_geojson(file, self.run.contacts)
            except InputError as error:
                raise error.about(path) from None

        asked = self.asked
        forms: list[tuple[Path | None, Kind, Writer]] = [
            (asked.csv, table("images", tables.IMAGE_COLUMNS[:5]), images),
            (asked.regions_csv, table("regions", tables.REGION_COLUMNS[:5]), regions),
            (asked.junit, _JUNIT, lambda file: ci.write_junit(file, self._records)),
            (asked.html, _PAGE, page),
        ]
        # Users may type marks into a table of contacts, and a run without --marks would lose them.
        name = "contacts" if asked.marks_files else "contacts without marks"
        kind = table(name, tables.COLUMNS[:8], unmarked=not asked.marks_files)
        forms += [
            (path, kind, lambda file: tables.write_contacts_csv(file, self.run.contacts))
            if path.suffix.lower() == ".csv"
            else (path, GEOJSON, partial(layer, path))
            for path in asked.contacts or ()
        ]
        return [(path, kind, write) for path, kind, write in forms if path]

    def _tell_github(self) -> None:
        from embnorm_cli.reports.ci import annotations, step_summary

        # The runner reads both streams, and with --json stdout holds JSON alone.
        for line in annotations(self._records):
            self._console.raw(line, to_stderr=self._console.as_json)
        if path := os.getenv("GITHUB_STEP_SUMMARY"):
            try:
                with Path(path).open("a", encoding="utf-8") as file:
                    file.write(step_summary(self._records))
            except OSError as error:
                raise InputError(
                    f"cannot write {path} ({error.strerror})", "Check GITHUB_STEP_SUMMARY."
                ) from None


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
        from embnorm_cli.reports.tables import ranked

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
