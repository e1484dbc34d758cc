"""`detect --stdin` and `detect --watch`: answer each image as it arrives."""

import codecs
import json
import os
import sys
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

from embnorm_cli.cli.console import Console
from embnorm_cli.cli.detect_options import DetectOptions
from embnorm_cli.cli.detect_setup import prepare, protect_inputs
from embnorm_cli.cli.reporting import Reports
from embnorm_cli.cli.results import Results
from embnorm_cli.errors import EmbnormError, InputError, explain_error
from embnorm_cli.reports.record import Outcome, Record, failure, is_gated, unprocessed
from embnorm_cli.reports.wording import counted, state
from embnorm_cli.run.discover import Found, Input, to_score
from embnorm_cli.run.drift import Drift
from embnorm_cli.run.live_page import LivePage
from embnorm_cli.run.plan import EVIDENCE_NAME, output_stems
from embnorm_cli.run.workers import WarmWorker
from embnorm_cli.subjects import provided


class LiveResults(Results):
    """Its memory does not grow with the number of images. Its one input names the source."""

    def __init__(self, inputs: Sequence[Path], reports: Reports, console: Console) -> None:
        super().__init__(inputs, reports, console)
        self._spool = _Spool()
        self._drifts: dict[type[Drift], Drift] = {}
        self.counts: Counter[str] = Counter()
        path, most = reports.asked.html, reports.asked.most_contacts(gated=bool(reports.audit))
        self._page = LivePage(path, reports.run, most, console.monitor) if path else None

    def _keep(self, outcomes: list[Outcome]) -> None:
        for outcome in outcomes:
            # The number tells the results of one file name apart.
            record = outcome.record | {"number": self.counts.total() + 1}
            if self._reports.asked.any():
                self._spool.add(record)
            self.counts[state(record)] += 1
            if self._page:
                self._page.add(replace(outcome, record=record))

    def _show(self, record: Record) -> None:
        super()._show(record)
        for kind in (provided("drift", *record), Drift) if is_gated(record) else ():
            if kind and (warning := self._drifts.setdefault(kind, kind()).warning(record)):
                self._console.warning(warning)

    def _end(self, error: BaseException | None) -> bool:
        run = self._reports.run
        if isinstance(error, Exception):  # No report may look like that of a pass.
            run.failure = None if self.counts else explain_error(error)
            with suppress(EmbnormError):
                self.add([failure(self._inputs[0], error)], told=True)
        if self.counts and not run.failure:
            self._console.note(counted(self.counts, gated=self._reports.audit is not None))
        if self._page:
            self._outcomes, run.unlisted = self._page.close()
        with closing(self._spool):
            return self._reports.write(self._outcomes, self._spool)


class _Spool(Collection[Record]):
    """The records of a run that has no end, in a temporary file. It takes one reader at a time."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._count = self._end = 0

    def add(self, record: Record) -> None:
        """A record that is cut short by an interrupt or a full disk is not counted."""
        line = json.dumps(record).encode() + b"\n"
        try:
            self._file.seek(self._end, os.SEEK_SET)
            self._file.write(line)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"cannot keep the results for the reports in {tempfile.gettempdir()} "
                f"({error.strerror})",
                "Make room there, or set TMPDIR.",
            ) from None
        self._count, self._end = self._count + 1, self._end + len(line)

    def close(self) -> None:
        """Remove the file."""
        self._file.close()

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Record]:
        self._file.seek(0)
        for _ in range(self._count):
            yield json.loads(self._file.readline())

    def __contains__(self, record: object) -> bool:
        return any(record == one for one in self)


def run_live(options: DetectOptions, reports: Reports, console: Console) -> int:
    """Returns the exit code."""
    source = options.inputs if options.modes.watch else [Path("stdin")]
    with LiveResults(source, reports, console) as results:
        line = _Line(options, reports, results, console)
        with closing(line.worker):
            if options.modes.watch:
                line.watch(options.inputs[0])
            else:
                line.read_stdin()
    return results.code


class _Line:
    """The scorer and its worker, and the two ways in which images reach them."""

    def __init__(
        self, options: DetectOptions, reports: Reports, results: LiveResults, console: Console
    ) -> None:
        self._options, self._results, self._console = options, results, console
        asked, self._scorer = prepare(options, reports, console)
        protect_inputs(options, self._scorer, asked.request, Found(), reports)
        self.worker = WarmWorker(self._scorer, asked.request, console.monitor)

    def read_stdin(self) -> None:
        """Answer each INPUT and then each line, until the end of input."""
        self.worker.start()
        self._console.note("ready: reading one path a line from stdin.")
        for path in chain(self._options.inputs, _paths_on_stdin()):
            for item in self._inputs_at(path):
                try:
                    outcomes = self._judge(item)
                except KeyboardInterrupt as error:
                    self._results.add([unprocessed(failure(item.path, error))], told=True)
                    raise
                self._results.add(outcomes)
                self.worker.start()
        if not self._results.counts:
            raise InputError("no path came on stdin, so nothing was checked", "Give one a line.")

    def watch(self, folder: Path) -> None:
        """Answer each file of the folder, until the run is interrupted."""
        from embnorm_cli.run.watching import Watch

        if (stack := self._scorer.settings.stack) in ("traces", "bands"):
            raise InputError(
                f"--stack {stack} joins a folder's files, and --watch cannot",
                "Use --stdin.",
                option="--stack",
            )
        out, recursive = self._options.output.out, self._options.reading.recursive
        page, monitor = self._options.reporting.html, self._console.monitor
        with closing(Watch(folder, out, monitor, recursive=recursive, page=page)) as watch:
            self.worker.start()
            try:
                watch.look()
                self.worker.meanwhile = watch.look
                self._console.note(f"ready: watching {folder}. Ctrl-C ends the run.")
                for outcomes in watch.answers(self._judge):
                    self._results.add(outcomes)
                    self.worker.start()
            except (Exception, KeyboardInterrupt) as error:
                with suppress(EmbnormError):
                    self._results.add(watch.unfinished(error))
                raise

    def _inputs_at(self, path: Path) -> list[Input]:
        """At least one, so that every line gets an answer."""
        if "\0" in str(path):
            error = InputError("a path cannot hold a NUL byte", "Give one path a line.")
            return [Input(path, error=error)]
        if not os.path.isdir(path):  # noqa: PTH112
            found = to_score([path])
            return found.inputs or [Input(path, error=found.nothing())]
        recursive, out = self._options.reading.recursive, self._options.output.out.resolve()
        found = to_score([path], recursive=recursive, stack=self._scorer.settings.stack)
        found.inputs = [
            item
            for item in found.inputs
            if not (EVIDENCE_NAME.search(item.path.name) and out in item.path.resolve().parents)
        ]
        for warning in found.warnings():
            self._console.warning(warning)
        return found.inputs or [Input(path, error=found.nothing())]

    def _judge(self, item: Input) -> list[Outcome]:
        if item.error:
            return [failure(item.path, item.error)]
        return self.worker.run(item, self._options.output.out / output_stems([item])[0])


def _paths_on_stdin() -> Iterator[Path]:
    try:
        for line in sys.stdin.buffer if sys.stdin else ():
            if (name := line.removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")).strip():
                # On Windows, os.fsdecode raises for bytes that are not UTF-8.
                yield Path(name.decode(sys.getfilesystemencoding(), "surrogateescape"))
    except OSError as error:
        raise InputError(f"cannot read stdin ({error.strerror})", "Check what feeds it.") from None
