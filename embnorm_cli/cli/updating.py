"""`embnorm compare --update`: take each page that may be taken, and say why another is not."""

from collections.abc import Sequence

from embnorm_cli.cli.compare_options import Baselines
from embnorm_cli.cli.console import Console
from embnorm_cli.errors import InputError
from embnorm_cli.jobs.job import Job
from embnorm_cli.jobs.pairs import Pair, companions_of
from embnorm_cli.jobs.record import Outcome, Record
from embnorm_cli.jobs.update import Links, objection, remove, take
from embnorm_cli.reports.wording import title
from embnorm_cli.stored.marks import read_marks
from embnorm_cli.support.text import plural


class Updater:
    """It sees the pages in order. The missing ones come last, when every error is known."""

    def __init__(self, asked: Baselines, pairs: Sequence[Pair], console: Console) -> None:
        self._asked, self._console = asked, console
        self._failed, self._unpruned = False, 0
        self._links = Links(asked.baseline, pairs if asked.update else ())
        self._marks = marks = read_marks(asked.marks) if asked.marks else None
        if marks and not any(marks.of(str(pair.shot.path)) for pair in pairs):
            raise InputError(
                f"{asked.marks}: no mark is for a page of this run, such as {pairs[0].shot.path}. "
                "Give the screenshots the same paths as in the file's input column."
            )

    def apply(self, job: Job, outcome: Outcome) -> Record:
        """Update the page's baseline if that is due. Returns its record, with `updated`."""
        assert job.pair
        record, updated = outcome.record, None
        if self._asked.update and record["status"] == "anomalous":
            try:
                updated = self._update(
                    job.pair, record, outcome.preview.digest if outcome.preview else ""
                )
            except InputError as error:
                record = job.failure(str(error)).record
                self._console.error(f"{title(record)}: {error}")
        self._failed |= record["status"] == "error"
        return record | {"updated": updated}

    def finish(self) -> None:
        """Say why the baselines of missing pages are still there."""
        kept = f"kept the baseline of {plural(self._unpruned, 'missing page')}"
        if self._unpruned and self._asked.prune:
            self._console.warning(f"{kept}, since the run had an error. Fix it, and run again.")
        elif self._unpruned:
            self._console.note(f"{kept}. Add --prune to remove such baselines.")

    def _update(self, pair: Pair, record: Record, digest: str) -> str | None:
        if pair.is_missing and (self._failed or not self._asked.prune):
            self._unpruned += 1
            return None
        marks, picture = self._marks, "-".join(filter(None, [digest, record["change"]]))
        if marks is not None and marks.drop_changed(record["input"], None, picture):
            self._console.warning(
                f"{title(record)}: not updated: it or its baseline has changed since the review. "
                "Review it again."
            )
            return None
        why = None if marks is None else objection(record, marks.of(record["input"]))
        if why := why or self._links.objection(pair):
            self._console.warning(f"{title(record)}: not updated: {why}")
            return None
        done = remove(pair) if pair.is_missing else take(pair)
        if companions := " and ".join(map(str, companions_of(pair.baseline))):
            kept = f"{title(record)}: kept {companions}."
            if pair.is_missing:
                self._console.warning(f"{kept} Remove what you no longer need.")
            elif record["edits"]:
                self._console.warning(f"{kept} The layout has changed, so check what still fits.")
        return done
