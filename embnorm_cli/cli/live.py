"""`detect --stdin` and `detect --watch`: answer each image as it arrives."""

import codecs
import json
import os
import sqlite3
import sys
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

from embnorm_cli.cli.console import Console
from embnorm_cli.cli.detect_options import DetectOptions
from embnorm_cli.cli.reporting import Reports
from embnorm_cli.cli.results import Results
from embnorm_cli.errors import EmbnormError, InputError, explain_error
from embnorm_cli.reports.record import Outcome, Record, failure, is_gated, unprocessed
from embnorm_cli.reports.wording import counted, state
from embnorm_cli.run.discover import Input, to_score
from embnorm_cli.run.drift import Drift
from embnorm_cli.run.job import Request
from embnorm_cli.run.live_page import LivePage
from embnorm_cli.run.plan import is_evidence, output_stems
from embnorm_cli.run.workers import WarmWorker
from embnorm_cli.scorer import Scorer
from embnorm_cli.subjects import provided


class Line(Results):
    """Its memory does not grow with the number of images. Its one input names the source."""

    def __init__(self, inputs: Sequence[Path], reports: Reports, console: Console) -> None:
        super().__init__(inputs, reports, console)
        self._spool = _Spool()
        self._drifts: dict[type[Drift], Drift] = {}
        self._counts: Counter[str] = Counter()
        path, most = reports.asked.html, reports.asked.most_contacts(gated=bool(reports.audit))
        self._page = LivePage(path, reports.run, most, console.monitor) if path else None

    def follow(self, options: DetectOptions, scorer: Scorer, request: Request) -> None:
        """Answer the images until the input ends, or the run is interrupted."""
        self._out, self._recursive = options.output.out, options.reading.recursive
        self._stack = scorer.settings.stack
        with closing(WarmWorker(scorer, request, self._console.monitor)) as self._worker:
            if options.watch:
                self._watch(options.inputs[0])
            else:
                self._read(chain(options.inputs, _paths_on_stdin()))

    def _read(self, paths: Iterable[Path]) -> None:
        self._worker.start()
        self._console.note("ready: reading one path a line from stdin.")
        for item in chain.from_iterable(map(self._inputs_at, paths)):
            try:
                outcomes = self._judge(item)
            except KeyboardInterrupt as error:
                self.add([unprocessed(failure(item.path, error))], told=True)
                raise
            self.add(outcomes)
            self._worker.start()
        if not self._counts:
            raise InputError("no path came on stdin, so nothing was checked", "Give one a line.")

    def _watch(self, folder: Path) -> None:
        from embnorm_cli.run.watching import Watch

        if self._stack in ("traces", "bands"):
            cause = f"--stack {self._stack} joins a folder's files, and --watch cannot"
            raise InputError(cause, "Use --stdin.", option="--stack")
        page, monitor = self.reports.asked.html, self._console.monitor
        watch = Watch(folder, self._out, monitor, recursive=self._recursive, page=page)
        with closing(watch):
            self._worker.start()
            try:
                watch.look()
                self._worker.meanwhile = watch.look
                self._console.note(f"ready: watching {folder}. Ctrl-C ends the run.")
                for outcomes in watch.answers(self._judge):
                    self.add(outcomes)
                    self._worker.start()
            except (Exception, KeyboardInterrupt) as error:
                with suppress(EmbnormError):
                    self.add(watch.unfinished(error))
                raise

    def _inputs_at(self, path: Path) -> list[Input]:
        """At least one, so that every line gets an answer."""
        if "\0" in str(path):
            error = InputError("a path cannot hold a NUL byte", "Give one path a line.")
            return [Input(path, error=error)]
        found = to_score([path], recursive=self._recursive, stack=self._stack)
        if os.path.isdir(path):  # noqa: PTH112
            found.inputs = [item for item in found.inputs if not is_evidence(item.path, self._out)]
            for warning in found.warnings():
                self._console.warning(warning)
        return found.inputs or [Input(path, error=found.nothing())]

    def _judge(self, item: Input) -> list[Outcome]:
        if item.error:
            return [failure(item.path, item.error)]
        return self._worker.run(item, self._out / output_stems([item])[0])

    def _keep(self, outcomes: list[Outcome]) -> None:
        for outcome in outcomes:
            # The number tells the results of one file name apart.
            record = outcome.record | {"number": self._counts.total() + 1}
            if self.reports.asked.any():
                self._spool.add(record)
            self._counts[state(record)] += 1
            if self._page:
                self._page.add(replace(outcome, record=record))

    def _show(self, record: Record) -> None:
        super()._show(record)
        for kind in (provided("drift", *record), Drift) if is_gated(record) else ():
            if kind and (warning := self._drifts.setdefault(kind, kind()).warning(record)):
                self._console.warning(warning)

    def _end(self, error: BaseException | None) -> bool:
        run = self.reports.run
        if isinstance(error, Exception):  # No report may look like that of a pass.
            run.failure = None if self._counts else explain_error(error)
            with suppress(EmbnormError):
                self.add([failure(self._inputs[0], error)], told=True)
        if self._counts and not run.failure:
            self._console.note(counted(self._counts, gated=self.reports.audit is not None))
        if self._page:
            self._outcomes, run.unlisted = self._page.close()
        with closing(self._spool.table):
            return self.reports.write(self._outcomes, self._spool)


class _Spool(Collection[Record]):
    """The records of a run that has no end, in a temporary file. None is kept in part."""

    def __init__(self) -> None:
        self.table = sqlite3.connect("", isolation_level=None)
        self.table.executescript("PRAGMA cache_size = -256; CREATE TABLE records (json)")

    def add(self, record: Record) -> None:
        try:
            self.table.execute("INSERT INTO records VALUES (?)", [json.dumps(record)])
        except sqlite3.Error as error:
            cause = f"cannot keep the results for the reports in a temporary file ({error})"
            raise InputError(cause, "Make room, or set TMPDIR.") from None

    def __len__(self) -> int:
        return int(self.table.execute("SELECT count(*) FROM records").fetchone()[0])

    def __iter__(self) -> Iterator[Record]:
        return (json.loads(text) for (text,) in self.table.execute("SELECT json FROM records"))

    def __contains__(self, record: object) -> bool:
        return any(record == one for one in self)


def _paths_on_stdin() -> Iterator[Path]:
    try:
        for line in sys.stdin.buffer if sys.stdin else ():
            if (name := line.removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")).strip():
                # On Windows, os.fsdecode raises for bytes that are not UTF-8.
                yield Path(name.decode(sys.getfilesystemencoding(), "surrogateescape"))
    except OSError as error:
        raise InputError(f"cannot read stdin ({error.strerror})", "Check what feeds it.") from None
