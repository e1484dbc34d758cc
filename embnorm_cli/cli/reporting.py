"""The reports that a run of `detect` or `compare` was asked for."""

import os
import shlex
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from embnorm_cli.cli.console import Console
from embnorm_cli.cli.options import Reporting
from embnorm_cli.errors import InputError, explain_error
from embnorm_cli.files.atomic import Kind, Writer, require_replaceable, starts_like, write_files
from embnorm_cli.reports.record import AUDIT_FIELDS, Outcome, Record, Run
from embnorm_cli.reports.wording import title, worst_first
from embnorm_cli.run.discover import Found
from embnorm_cli.run.job import Wanted
from embnorm_cli.run.plan import input_places
from embnorm_cli.scorer import Scorer
from embnorm_cli.support.text import plural

if TYPE_CHECKING:
    from embnorm_cli.files.marks import Marks
    from embnorm_cli.support.arrays import Floats


# An earlier report is known by its content, since only that may be replaced.
_JUNIT = Kind("JUnit report", starts_like(rb'<\?xml[^>]*>\s*<testsuites name="embnorm"'))
_PAGE = Kind("review page", starts_like(rb"\s*<!doctype html>.{0,400}<title>embnorm: "))
_FIRST_FEATURE = rb'\{"type": "Feature", [^\n]*"properties": \{"rank": 1, "input": '
_COLLECTION = rb'\{"type": "FeatureCollection", "features": \[\s+(\]\}|%b)' % _FIRST_FEATURE
GEOJSON = Kind("list of contacts", starts_like(_COLLECTION))


class Reports:
    """Checks the report paths before the run, and writes the reports after it.

    named : the files and folders that the options name, which no report may replace.
    overwrite : a report may also replace a file that is no earlier report of its kind.
    columns : the command's own, for the table of images.
    audit : under a gate of `detect`, the fields `model` and `model_sha256` of every record.
    """

    marks: "Marks | None" = None
    # Gives the looks of contacts. It is set once all images are done, so that a run which is
    # interrupted ends at once.
    describe: "Callable[[Sequence[Record]], Floats] | None" = None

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
        self.asked, self.audit, self._console, self._columns = asked, audit, console, columns
        self.run, self.found = Run(shlex.join(["embnorm", *sys.argv[1:]])), Found()
        self.most_contacts = 0
        self._more: tuple[str, ...] = AUDIT_FIELDS if audit else ()
        self._ranked = False
        self.paths: list[Path] = []
        for path, kind, _ in self._forms((), ()):
            taken = input_places([], [*named, *self.paths])
            require_replaceable(path, taken, None if overwrite else kind)
            self.paths.append(path)

    def begin(self, scorer: Scorer, wanted: Wanted, found: Found, inputs: list[str]) -> None:
        """Learn what the run is. If a report would land on one of its `inputs`, none is written."""
        paths, self.paths = self.paths, []
        for path in paths:
            require_replaceable(path, inputs, None)
        self.paths, self.found, self._ranked = paths, found, scorer.ranks
        self.most_contacts = wanted.contacts
        self._more += ("I",) * bool(wanted.index_sets)
        run, settings = self.run, scorer.settings
        run.threshold, run.min_flaw = settings.threshold, settings.min_flaw
        run.references = list(scorer.clean_scores)
        run.passed_over = {why: list(map(str, paths)) for why, paths in found.passed_over.items()}

    def write(self, outcomes: Sequence[Outcome], records: Collection[Record] | None = None) -> bool:
        """Whether all were written. One that fails does not stop the others.

        `records` are those of the whole run, if `outcomes` are only the page's share of it.
        """
        if self._ranked:
            outcomes = sorted(outcomes, key=lambda outcome: worst_first(outcome.record))
        if records is None:
            records = [outcome.record for outcome in outcomes]
        failed = False

        @contextmanager
        def step() -> Iterator[None]:
            nonlocal failed
            try:
                yield
            except Exception as error:
                self._console.error(explain_error(error))
                failed = True

        with step():
            said = self._rank(records) if self.most_contacts else ""
        for path, _, write in self._forms(outcomes, records) if self.paths else ():
            with step():
                write_files({path: write})
        if self.asked.github:
            with step():
                self._tell_github(records)
        if self.asked.contacts and not failed and said:
            self._console.note(said)
        return not failed

    def _rank(self, records: Collection[Record]) -> str:
        """Set the run's contacts. Returns the line that says how many there are, and where."""
        from embnorm_cli.reports.tables import ranked

        run, most = self.run, self.most_contacts
        if self.marks is None:
            found = ranked(records, most + 1)
            run.contacts, marked = found[:most], ""
        else:
            from embnorm_cli.run.marking import give_marks, reranked

            if lost := give_marks(records, self.marks):
                self._console.warning(
                    f"--marks: no contact of this run lies at {plural(lost, 'marked place')}. "
                    "Run in the same folder as for the review, with the same images and options."
                )
            for record in (record for record in records if record.get("unplaced")):
                places = "; ".join(f"row {one.row}, col {one.col}" for one in record["unplaced"])
                self._console.warning(f"{title(record)}: unplaced marks at {places}.")
            found = ranked(records, sys.maxsize)
            try:
                run.contacts = reranked(found, most, self.describe)
            except Exception:  # The reports still get the contacts, in the order of their scores.
                run.contacts = reranked(found, most, None)
                raise
            marks = [one.get("mark") for one in run.contacts]
            marked = f" ({marks.count('real')} real, {marks.count('false')} false)"
        # Each image's own list ends at `most` too.
        full = any(len(record.get("contacts", ())) >= most for record in records)
        cut = full or len(found) > len(run.contacts)
        end = f"is cut at {most}; --max-contacts lists more" if cut else "is whole"
        paths = ", ".join(map(str, self.asked.contacts or ()))
        return f"{plural(len(run.contacts), 'contact')}{marked} -> {paths}; the list {end}"

    def _forms(
        self, outcomes: Sequence[Outcome], records: Collection[Record]
    ) -> Iterator[tuple[Path, Kind, Writer]]:
        """Each file that was asked for, what it may replace, and what writes it."""
        asked, contacts = self.asked, self.run.contacts
        if not asked.any():
            return
        from embnorm_cli.reports import ci, tables

        def table(name: str, first: Sequence[str], *, unmarked: bool = False) -> Kind:
            return Kind(f"table of {name}", partial(tables.is_table, first, unmarked=unmarked))

        if asked.csv:
            more = self._columns + self._more
            write = partial(tables.write_images_csv, records=records, more=more)
            yield asked.csv, table("images", tables.IMAGE_COLUMNS[:5]), write
        if asked.regions_csv:
            write = partial(tables.write_regions_csv, records=records, more=self._more)
            yield asked.regions_csv, table("regions", tables.REGION_COLUMNS[:5]), write
        if asked.junit:
            yield asked.junit, _JUNIT, partial(ci.write_junit, records=records)
        if asked.html:
            yield asked.html, _PAGE, partial(_write_page, outcomes, self.run)
        # Users may type marks into a table of contacts, and a run without --marks would lose them.
        name = "contacts" if asked.marks_files else "contacts without marks"
        for path in asked.contacts or ():
            if path.suffix.lower() == ".csv":
                kind = table(name, tables.COLUMNS[:8], unmarked=not asked.marks_files)
                yield path, kind, partial(tables.write_contacts_csv, contacts=contacts)
            else:
                yield path, GEOJSON, partial(_write_layer, path, contacts)

    def _tell_github(self, records: Collection[Record]) -> None:
        from embnorm_cli.reports.ci import annotations, step_summary

        # The runner reads both streams, and with --json stdout holds JSON alone.
        for line in annotations(records):
            self._console.raw(line, to_stderr=self._console.as_json)
        if path := os.getenv("GITHUB_STEP_SUMMARY"):
            try:
                with Path(path).open("a", encoding="utf-8") as file:
                    file.write(step_summary(records))
            except OSError as error:
                cause = f"cannot write {path} ({error.strerror})"
                raise InputError(cause, "Check GITHUB_STEP_SUMMARY.") from None


def _write_page(outcomes: Sequence[Outcome], run: Run, file: BinaryIO) -> None:
    from embnorm_cli.reports.review.page import write_page

    write_page(file, outcomes, run)


def _write_layer(path: Path, contacts: Sequence[Record], file: BinaryIO) -> None:
    from embnorm_cli.reports.geojson import write_geojson

    try:
        write_geojson(file, contacts)
    except InputError as error:
        raise error.about(path) from None
