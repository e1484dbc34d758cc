"""`detect --stdin` and `detect --watch`: answer each image as it arrives."""

import codecs
import os
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

from embnorm_cli.cli.console import FAILED, FOUND, Console
from embnorm_cli.cli.detect_options import DetectOptions
from embnorm_cli.cli.detect_setup import prepare, protect_inputs
from embnorm_cli.cli.reporting import Reports
from embnorm_cli.cli.results import show, tell_problems
from embnorm_cli.errors import EmbnormError, InputError, explain_error
from embnorm_cli.reports.record import Outcome, Record, is_gated, new_record, unprocessed
from embnorm_cli.reports.spool import Spool
from embnorm_cli.reports.wording import counted, state, worst_first
from embnorm_cli.run.audit import EVIDENCE_NAME
from embnorm_cli.run.discover import Found, Input, discover, output_stems, require_any
from embnorm_cli.run.drift import WINDOW, Drift
from embnorm_cli.run.job import Job
from embnorm_cli.run.live import WarmWorker
from embnorm_cli.subjects import provided
from embnorm_cli.support.text import number

# The review page lists so many of the worst images.
_LISTED, _SLACK = 1000, 100


class LiveResults:
    """Its memory does not grow with the number of images."""

    def __init__(self, reports: Reports, console: Console) -> None:
        self._reports, self._console = reports, console
        self._spool, self._drift = Spool(), Drift()
        self._worst: list[Outcome] = []
        self.counts: Counter[str] = Counter()

    def add(self, outcomes: list[Outcome], *, told: bool = False) -> None:
        """Answer at once. `told` is for an error that ends the run, and gets its line there."""
        for outcome in outcomes:
            self._keep(outcome)
        if not told:
            tell_problems(outcomes, self._console)
        for outcome in outcomes:
            show(outcome, self._console)
            if is_gated(outcome.record):
                self._warn_of_drift(outcome.record)

    def finish(self) -> int:
        """Write the reports, and return the exit code."""
        if self.counts and not self._reports.run.failure:
            self._console.note(counted(self.counts, gated=self._reports.audit is not None))
        self._trim()
        listed = Counter(state(outcome.record) for outcome in self._worst)
        self._reports.run.unlisted = self.counts - listed
        written = self._reports.write(self._worst, self._spool)
        self._spool.close()
        failed = self.counts["error"] or self.counts["unprocessed"] or not written
        return FAILED if failed else FOUND * ("anomalous" in self.counts)

    def _keep(self, outcome: Outcome) -> None:
        self._reports.sign([outcome])
        # The number tells the results of one file name apart.
        record: Record = outcome.record | {"number": self.counts.total() + 1}
        if self._reports.asked.any():
            self._spool.add(record)
        self.counts[state(record)] += 1
        if self._reports.asked.html:
            self._worst.append(replace(outcome, record=record))
            if record["number"] % _SLACK == 0:
                self._trim()

    def _trim(self) -> None:
        if self._worst:
            from embnorm_cli.reports.review.findings import within_budget

            ordered = sorted(self._worst, key=lambda outcome: worst_first(outcome.record))
            self._worst = within_budget(ordered[:_LISTED], pages=1)

    def _warn_of_drift(self, record: Record) -> None:
        if most_light := provided("light", *record):
            most = most_light(record["settings"]["preset"])
            if moved := self._drift.of_light(record["alignment"]["light"], most):
                self._console.warning(
                    f"the light is drifting: the last {WINDOW} images have {moved[1]:.0%} of the "
                    f"references' light, and the first had {moved[0]:.0%}. Only {1 / most:.0%} to "
                    f"{most:.0%} is corrected. Check the lamp and the exposure."
                )
        if moved := self._drift.of_scores(record["score"], record["threshold"]):
            self._console.warning(
                f"passing scores are drifting towards the threshold of "
                f"{number(record['threshold'])}: their median was {number(moved[0])} at first, and "
                f"is {number(moved[1])} over the last {WINDOW}. Check the light, the focus and the "
                "parts, or add recent good images to the references."
            )


def run_live(options: DetectOptions, reports: Reports, console: Console) -> int:
    """Returns the exit code. The reports are written however the run ends."""
    results = LiveResults(reports, console)
    try:
        line = _Line(options, reports, results, console)
        with closing(line.worker):
            if options.modes.watch:
                line.watch(options.inputs[0])
            else:
                line.read_stdin()
    except (Exception, KeyboardInterrupt) as error:
        if not results.counts and not isinstance(error, KeyboardInterrupt):
            reports.run.failure = explain_error(error)
        if not isinstance(error, KeyboardInterrupt):  # No report may look like that of a pass.
            name = options.inputs[0] if options.modes.watch else "stdin"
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
        asked, self._scorer = prepare(options, reports, console)
        self._request = asked.request
        protect_inputs(options, self._scorer, self._request, Found(), reports)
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
                    error = new_record(str(item.path), "", "error")
                    self._results.add([Outcome(unprocessed(error, "interrupted"))], told=True)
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
            return [Input(path, error=str(InputError(error.cause, error.way_out)))]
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
        raise InputError(f"cannot read stdin ({error.strerror})", "Check what feeds it.") from None


def _error(name: Path | str, text: str) -> list[Outcome]:
    return [Outcome(new_record(str(name), "", "error", error=text))]
