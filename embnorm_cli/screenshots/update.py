"""Bring the baselines up to date with the screenshots that were judged."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

from embnorm_cli.errors import InputError
from embnorm_cli.files.atomic import write_files
from embnorm_cli.files.marks import Mark, read_marks
from embnorm_cli.files.signatures import unreadable
from embnorm_cli.reports.record import Outcome, Record
from embnorm_cli.reports.wording import title
from embnorm_cli.run.audit import sha256_of
from embnorm_cli.screenshots.pairs import Pair, companions_of, places_of
from embnorm_cli.screenshots.suite import PageJob
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.text import plural


def objection(record: Record, marks: Sequence[Mark]) -> str | None:
    """Why these marks of a page keep it from being taken, if they do."""
    if real := sum(one.mark == "real" for one in marks):  # Also one that is at no finding.
        return f"{plural(real, 'finding')} marked real."
    regions = record["regions"]
    # The review page shows a page without regions as one finding. A screenshot's findings do not
    # move, so an Accept at another pixel is of another change.
    findings = {(one["row"], one["col"]) for one in regions} or {(0, 0)}
    if unmarked := findings - {(one.row, one.col) for one in marks}:
        return (
            f"{plural(len(unmarked), 'finding')} of {len(findings)} without a mark. "
            "Mark all on a review page of these screenshots."
        )
    if len(regions) >= record["settings"]["max_regions"]:
        return (
            f"its list of findings ends at {len(regions)}, so others may have no mark. "
            "Raise --max-regions, and review again."
        )
    return None


def take(pair: Pair) -> str:
    """Make the screenshot the baseline, whole or not at all. Returns what was done."""
    try:
        content = pair.shot.path.read_bytes()
    except OSError as error:
        raise unreadable(error) from None
    if hashlib.sha256(content).hexdigest() != pair.digest:
        raise InputError(
            "it was written to during the run, so the baseline was not updated", "Run again."
        )
    write_files({pair.baseline: lambda file: file.write(content)})
    return "added" if pair.is_new else "replaced"


def remove(pair: Pair) -> str:
    """Remove the baseline of a missing page. Returns what was done."""
    if os.path.lexists(pair.shot.path):
        raise InputError(
            f"something is there that was not compared, so {pair.baseline} is kept",
            "Check it, and run again.",
        )
    try:
        pair.baseline.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot remove {pair.baseline} ({error.strerror})", "Check its folder's permissions."
        ) from None
    return "removed"


class Updater:
    """It sees the pages in order. The missing ones come last, when every error is known."""

    def __init__(
        self,
        root: Path,
        pairs: Sequence[Pair],
        marked: Path | None,
        monitor: Monitor,
        *,
        prune: bool,
        allow_missing: bool,
    ) -> None:
        self._root, self._monitor, self._prune = root, monitor, prune
        # By place, the pages that still use a file there, and under which path.
        self._readers: dict[Path, list[tuple[Pair, Path]]] = {}
        for pair in (pair for pair in pairs if allow_missing or not pair.is_missing):
            for path in (pair.shot.path, *pair.baseline_files()):
                for place in places_of(path):
                    self._readers.setdefault(place, []).append((pair, path))
        self._failed, self._unpruned = False, 0
        self._marks = marks = read_marks(marked) if marked else None
        if marks and not any(marks.of(str(pair.shot.path)) for pair in pairs):
            raise InputError(
                f"no mark is for a page of this run, such as {pairs[0].shot.path}",
                "Give the screenshots the same paths as in the file's input column.",
                file=marked,
            )

    def apply(self, job: PageJob, outcome: Outcome) -> Record:
        """Update the page's baseline if that is due. Returns its record, with `updated`."""
        record, updated = outcome.record, None
        if record["status"] == "anomalous":
            try:
                digest = outcome.preview.digest if outcome.preview else ""
                updated = self._update(job.pair, record, digest)
            except InputError as error:
                record = job.failure(error).record
        self._failed |= record["status"] == "error"
        return record | {"updated": updated}

    def finish(self) -> None:
        """Say why the baselines of missing pages are still there."""
        kept = f"kept the baseline of {plural(self._unpruned, 'missing page')}"
        if self._unpruned and self._prune:
            self._monitor.warn(f"{kept}, since the run had an error. Fix it, and run again.")
        elif self._unpruned:
            self._monitor.note(f"{kept}. Add --prune to remove such baselines.")

    def _update(self, pair: Pair, record: Record, digest: str) -> str | None:
        if pair.is_missing and (self._failed or not self._prune):
            self._unpruned += 1
            return None
        marks, picture = self._marks, "-".join(filter(None, [digest, record["change"]]))
        if marks is not None and marks.drop_changed(record["input"], None, picture):
            why: str | None = "it or its baseline has changed since the review. Review it again."
        else:
            why = None if marks is None else objection(record, marks.of(record["input"]))
        if why := why or self._link_objection(pair):
            self._monitor.warn(f"{title(record)}: not updated: {why}")
            return None
        if marks and not all(one.picture for one in marks.of(record["input"])):
            self._monitor.warn(
                f"{title(record)}: its marks name no picture, so check that it is the one reviewed."
            )
        done = remove(pair) if pair.is_missing else take(pair)
        if companions := " and ".join(map(str, companions_of(pair.baseline))):
            kept = f"{title(record)}: kept {companions}."
            if pair.is_missing:
                self._monitor.warn(f"{kept} Remove what you no longer need.")
            elif record["edits"]:
                self._monitor.warn(f"{kept} The layout has changed, so check what still fits.")
        return done

    def _link_objection(self, pair: Pair) -> str | None:
        """Why a symbolic link makes the page's baseline unsafe to replace or remove, if so."""
        # A baseline that is itself a link is replaced or removed, and its target is left alone.
        place = places_of(pair.baseline)[0]
        if pair.baseline != self._root and not place.is_relative_to(os.path.realpath(self._root)):
            return (
                f"a link leads {pair.baseline} out of {self._root}. "
                "Change it there, or replace the link with a copy."
            )
        for other, path in self._readers.get(place, ()):
            if other.shot.path == pair.shot.path:
                continue
            # Pages may go on sharing a baseline if they have the same screenshot.
            shares = path == other.baseline and not other.is_missing
            if not (shares and sha256_of([other.shot.path]) == pair.digest):
                return (
                    f"{pair.baseline} is also in use as {path}, through a link. "
                    "Replace the link with a copy."
                )
        return None
