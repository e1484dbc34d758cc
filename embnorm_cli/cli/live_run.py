"""`detect --stdin` and `detect --watch`: answer each image as it arrives."""

import codecs
import os
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

from embnorm_cli.cli.console import Console
from embnorm_cli.cli.detect_options import DetectOptions
from embnorm_cli.cli.detect_run import prepare, reports_for
from embnorm_cli.cli.live_results import LiveResults
from embnorm_cli.cli.reporting import Reports
from embnorm_cli.errors import EmbnormError, InputError, explain_error
from embnorm_cli.jobs.audit import EVIDENCE_NAME
from embnorm_cli.jobs.discover import Found, Input, discover, output_stems, require_any
from embnorm_cli.jobs.job import Job
from embnorm_cli.jobs.plan import input_places
from embnorm_cli.jobs.record import Outcome, new_record
from embnorm_cli.runners.live import WarmWorker
from embnorm_cli.stored.atomic import require_writable


def run_live(options: DetectOptions) -> int:
    """Returns the exit code. The reports are written however the run ends."""
    with Console(quiet=options.running.quiet) as console:
        return _run(options, reports_for(options, console), console)


def _run(options: DetectOptions, reports: Reports, console: Console) -> int:
    results = LiveResults(reports, console, as_json=options.running.as_json)
    try:
        line = _Line(options, reports, results, console)
        with closing(line.worker):
            if options.live.watch:
                line.watch(options.inputs[0])
            else:
                line.read_stdin()
    except (Exception, KeyboardInterrupt) as error:
        if not results.counts and not isinstance(error, KeyboardInterrupt):
            reports.run.failure = explain_error(error)
        if not isinstance(error, KeyboardInterrupt):  # No report may look like that of a pass.
            name = options.inputs[0] if options.live.watch else "stdin"
            with suppress(EmbnormError):
                results.add(_error(name, explain_error(error)), told=True)
        results.finish()
        raise
    return results.finish()


class _Line:
    """The scorer and its worker, and the two ways in which images reach them."""

    def __init__(
        self, options: DetectOptions, reports: Reports, results: LiveResults, console: Console
    ) -> None:
        self._options, self._results, self._console = options, results, console
        self._request, choice = prepare(options, reports, console)
        self._scorer = choice.scorer
        if options.live.watch:  # A file that changes is another arrival, with a turn of its own.
            self._request = replace(self._request, wanted=replace(self._request.wanted, rereads=0))
        references = discover(options.comparing.references or [], recursive=True).inputs
        reports.refuse_inputs(input_places(references, options.other_inputs()))
        reports.learn(self._scorer, self._request.wanted, Found())
        if self._request.wanted.outputs != ():
            require_writable(options.output.out / "any", shown=options.output.out)
        self.worker = WarmWorker(self._scorer, self._request, console.monitor)

    def read_stdin(self) -> None:
        """Answer each INPUT and then each line, until the end of input."""
        self.worker.start()
        self._console.note("ready: reading one path a line from stdin.")
        for path in chain(self._options.inputs, _paths_on_stdin()):
            for item in self._inputs_at(path):
                try:
                    outcomes = self._judge(item)
                except KeyboardInterrupt:
                    self._results.add(_error(item.path, "not processed: interrupted"), told=True)
                    raise
                self._results.add(outcomes)
                self.worker.start()
        if not self._results.counts:
            raise InputError("no path came on stdin, so nothing was checked. Give one a line.")

    def watch(self, folder: Path) -> None:
        """Answer each file of the folder, until the run is interrupted."""
        from embnorm_cli.jobs.watching import Watch

        if (stack := self._scorer.settings.stack) in ("traces", "bands"):
            raise InputError(
                f"--stack {stack} joins a folder's files, and --watch cannot. Use --stdin."
            )
        out, recursive = self._options.output.out, self._options.reading.recursive
        with closing(Watch(folder, out, self._console.monitor, recursive=recursive)) as watch:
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
                    self._results.add(watch.unfinished(explain_error(error)))
                raise

    def _inputs_at(self, path: Path) -> list[Input]:
        """At least one, so that every line gets an answer."""
        if "\0" in str(path):
            return [Input(path, error="a path cannot hold a NUL byte. Give one path a line.")]
        if not os.path.isdir(path):  # noqa: PTH112
            return [Input(path)]
        recursive, out = self._options.reading.recursive, self._options.output.out.resolve()
        found = discover([path], recursive=recursive, stack=self._scorer.settings.stack)
        found.inputs = [
            item
            for item in found.inputs
            if not (EVIDENCE_NAME.search(item.path.name) and out in item.path.resolve().parents)
        ]
        for warning in found.warnings():
            self._console.warning(warning)
        try:
            require_any(found, [path])
        except InputError as error:
            return [Input(path, error=str(error).removeprefix(f"{path}: "))]
        return found.inputs

    def _judge(self, item: Input) -> list[Outcome]:
        if item.error:
            return _error(item.path, item.error)
        stem = self._options.output.out / output_stems([item])[0]
        return self.worker.run(Job(item, self._scorer, self._request, stem))


def _paths_on_stdin() -> Iterator[Path]:
    try:
        for line in sys.stdin.buffer if sys.stdin else ():
            if (name := line.removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")).strip():
                # On Windows, os.fsdecode raises for bytes that are not UTF-8.
                yield Path(name.decode(sys.getfilesystemencoding(), "surrogateescape"))
    except OSError as error:
        raise InputError(f"cannot read stdin ({error.strerror}). Check what feeds it.") from None


def _error(name: Path | str, text: str) -> list[Outcome]:
    return [Outcome(new_record(str(name), "", "error", error=text))]
