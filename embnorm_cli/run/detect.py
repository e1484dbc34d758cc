"""`embnorm detect` on one file: read, detect, write, and return its records."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from tempfile import SpooledTemporaryFile

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.files.atomic import OutputError
from embnorm_cli.files.raster import Raster
from embnorm_cli.files.stacks import Part
from embnorm_cli.files.stamps import is_unchanged, read_heatmap, read_stamp
from embnorm_cli.files.writers import Stamp, write_png
from embnorm_cli.findings.detection import Detection
from embnorm_cli.image.scorer import Alone
from embnorm_cli.reports.record import Outcome, Record, collecting
from embnorm_cli.run import earlier, outputs, plan
from embnorm_cli.run.audit import Original, now
from embnorm_cli.run.job import Early, Job, recording_failure
from embnorm_cli.run.scenes import open_parts
from embnorm_cli.scene import Scene
from embnorm_cli.settings import LEARNED
from embnorm_cli.support.arrays import Array, Floats
from embnorm_cli.support.monitor import SILENT, Monitor

# So many bytes of the copy of an image, which may become evidence, stay in memory.
_IN_MEMORY = 64_000_000
Opener = Callable[[Job, Monitor], AbstractContextManager[tuple[list[Part], Raster]]]


def process(job: Job, monitor: Monitor, opener: Opener = open_parts) -> list[Outcome]:
    """One outcome for each scene in the job's file. It raises nothing but an interrupt."""
    wanted = job.request.wanted
    for _ in range(1 + wanted.rereads):
        with SpooledTemporaryFile(_IN_MEMORY) as copy:
            keeps = wanted.evidence and not job.source.frames
            original = Original(job.files, copy if keeps else None) if wanted.audited else None
            attempt = _Attempt(job, monitor, original)
            outcomes = attempt.run(opener)
            if original is None:
                break
            changed = any(one.unread for one in outcomes) and not original.is_unchanged()
        for record in (outcome.record for outcome in outcomes):
            known = not (changed and record["status"] == "error")
            record |= {"time": now(), "sha256": original.sha256 if known else None}
        # Once a part has a verdict, that stands.
        if not (changed and all(outcome.unread for outcome in outcomes)):
            break
    # If no new file could be written, the old ones stay as they were.
    untouched = attempt.refused and all("error" in outcome.record for outcome in outcomes)
    if job.earlier != () and wanted.outputs != () and not untouched:
        _tidy(job, attempt.stamp, outcomes, monitor)
    return outcomes


def _tidy(job: Job, stamp: Stamp, outcomes: list[Outcome], monitor: Monitor) -> None:
    """Remove the outputs of the input's other versions, and say so."""
    if job.earlier is None and any(outcome.record["part"] for outcome in outcomes):
        names = plan.outputs_in(job.request.base / job.stem.parent)
        job = replace(job, earlier=plan.named_after(job.stem, names))
    record = outcomes[-1].record

    def add(sentence: str) -> None:
        if "error" in record:
            record["error"] += f" {sentence[0].upper()}{sentence[1:]}"
        else:
            record["warnings"] = [*record["warnings"], sentence]

    told = Monitor(note=add if "error" in record else monitor.note, warn=add)
    earlier.remove_outdated(job, earlier.other_version(job, stamp), told)


def warm_up(job: Job, monitor: Monitor) -> list[Outcome]:
    """Score some noise, so that the first image does not wait for libraries or the network."""
    pixels = np.random.default_rng(0).integers(0, 256, (64, 64, 3), np.uint8)
    scene = Scene(pixels, np.ones(pixels.shape[:2], bool), "image")
    # A profile would refuse an image of this size before its preset loads the network.
    scorer = Alone(job.scorer.settings) if job.scorer.settings.preset in LEARNED else job.scorer
    with suppress(Exception):  # A scorer may well refuse noise. A real fault shows on each image.
        scorer.detect(scene, job.request.resources(SILENT))
    return []


class _Attempt:
    """One reading of the job's file.

    stamp : the source's, once it has opened. refused : whether an output could not be written.
    """

    def __init__(self, job: Job, monitor: Monitor, original: Original | None) -> None:
        self._job, self._original = job, original
        self._monitor, self._warnings = collecting(monitor)
        # The parts that were read whole. An error of any other may be that of a half-written file.
        self._read: set[str | None] = set()
        self.outcomes: list[Outcome] = []
        self.stamp: Stamp = {}
        self.refused = False

    def run(self, opener: Opener) -> list[Outcome]:
        """An outcome for each scene, or for each value of --I."""
        job, wanted, started = self._job, self._job.request.wanted, time.perf_counter()
        with self._recording(), opener(job, self._monitor) as (parts, raster):
            of_file = len(self._warnings)
            if wanted.outputs != ():
                self.stamp = earlier.source_stamp(job, raster.others)
            if self.stamp and not wanted.keeps_rejects:
                is_outdated = earlier.other_version(job, self.stamp)
                earlier.set_rejects_aside(job, is_outdated, self._monitor)
            for part in parts:
                del self._warnings[of_file:]
                with self._recording(part.name):
                    found = resumed(job, part, raster, self.stamp) if wanted.resume else []
                    if found and self._original:
                        self._original.require_unchanged()
                    found = found or self._score(part)
                    for record in (outcome.record for outcome in found):
                        self._finish(record, raster.placement.subject or record["kind"])
                        record["seconds"] = round((time.perf_counter() - started) / len(found), 3)
                    self.outcomes += found
                started = time.perf_counter()
        return [
            replace(one, unread="error" in one.record and one.record["part"] not in self._read)
            for one in self.outcomes
        ]

    def _score(self, part: Part) -> list[Outcome]:
        job, scene = self._job, part.load()
        wanted, resources = job.request.wanted, job.request.resources(self._monitor)
        self._vouch_for(part)
        jobs, picture = plan.for_each_value(job), plan.side_by_side_path(job, part.name)
        # Otherwise writing checks it, once the names are known to be due.
        if not (wanted.only_failures or wanted.keeps_rejects):
            named = (plan.output_paths(one, part.name, scene.sort).values() for one in jobs)
            outputs.require_free(job, [*chain(*named), *filter(None, [picture])], self.stamp)
        if wanted.index_sets:
            each = Alone.method(scene)(scene, job.scorer.settings, wanted.index_sets, resources)
        else:
            each = [job.scorer.detect(scene, resources, part.name)]
        if scene.movie or scene.detail:  # These are read as they are scored.
            self._vouch_for(part)
        written = [self._write(*both, part.name, scene) for both in zip(jobs, each, strict=True)]
        if picture:
            from embnorm_cli.reports.panels import side_by_side

            sheet = side_by_side(each, [overlay for _, overlay in written if overlay is not None])
            writer = partial(write_png, array=sheet, stamp=self.stamp)
            outputs.write_claimed(job, {picture: writer}, self.stamp)
        return [outcome for outcome, _ in written]

    def _write(
        self, job: Job, found: Detection, part: str, scene: Scene
    ) -> tuple[Outcome, Array | None]:
        """The outcome, and the overlay if one was written."""
        wanted, stamp = job.request.wanted, self.stamp
        passed_over = wanted.only_failures and not found.anomalous
        paths = {} if passed_over else plan.output_paths(job, part, scene.sort)
        if wanted.keeps_rejects and not earlier.can_take(job, paths.values(), stamp):
            job = plan.with_hash(job, stamp["sha256"])
            paths = plan.output_paths(job, part, scene.sort)
        result = outputs.result_of(scene, found) | {"warnings": list(dict.fromkeys(self._warnings))}
        stamp = {**stamp, "settings": found.settings, "result": result}
        if wanted.keeps_rejects and found.anomalous:
            stamp["kept"] = True
        overlay = outputs.write_outputs(job, paths, scene, found, stamp)
        record = outputs.record_of(job, part, paths, stamp)
        return _outcome(job, record, scene, found.heatmap), overlay

    def _finish(self, record: Record, sort: str) -> None:
        job, original = self._job, self._original
        if original and original.copy is not None and record["status"] == "anomalous":
            record["evidence"] = str(earlier.keep_evidence(job, original))
        record["warnings"] = [*record["warnings"], *outputs.unwritten(job, sort)]
        if job.request.wanted.index_sets:
            picture = plan.side_by_side_path(job, record["part"] or "")
            record |= {"I": record["settings"]["I"], "side_by_side": picture and str(picture)}

    def _vouch_for(self, part: Part) -> None:
        self._read.discard(part.name or None)
        if self._original:
            self._original.require_unchanged()
        self._read.add(part.name or None)

    @contextmanager
    def _recording(self, part: str = "") -> Iterator[None]:
        with recording_failure(self._job, self.outcomes, part):
            try:
                yield
            except OutputError:
                self.refused = True
                raise


def is_resumable(job: Job) -> bool:
    """Whether every part of the job's file would be resumed."""
    with suppress(InputError), open_parts(job, SILENT) as (parts, raster):
        stamp = earlier.source_stamp(job, raster.others)
        return all(resumed(job, part, raster, stamp) for part in parts)
    return False


def resumed(job: Job, part: Part, raster: Raster, ours: Stamp) -> list[Outcome]:
    """The earlier outcome for every value of --I. If any is missing, none is taken."""
    if (picture := plan.side_by_side_path(job, part.name)) and not _is_reusable(job, picture, ours):
        return []
    found = [_earlier(one, part, raster, ours) for one in plan.for_each_value(job)]
    if not all(found) and job.request.wanted.keeps_rejects:  # Its outputs may have the other name.
        found = [_earlier(plan.with_hash(job, ours["sha256"]), part, raster, ours)]
    return list(filter(None, found)) if all(found) else []


def _is_reusable(job: Job, path: Path, ours: Stamp) -> bool:
    place = job.request.base / path
    return earlier.is_current(stamp := read_stamp(place), ours) and is_unchanged(place, stamp)


def _earlier(job: Job, part: Part, raster: Raster, ours: Stamp) -> Outcome | None:
    """The earlier outcome, if every output is whole and from the same content and settings."""
    wanted, base = job.request.wanted, job.request.base
    # The kind of the scene is in the stamp, and a movie has every output that holds a result.
    paths = plan.output_paths(job, part.name, "movie")
    stamps = (read_stamp(base / path) for path in paths.values())
    stamp = next((s for s in stamps if s and "result" in s), None)
    if stamp is None or not earlier.is_current(stamp, ours):
        return None
    if wanted.keeps_rejects and earlier.rejects(stamp) and not earlier.is_kept(stamp, job):
        return None
    paths = plan.output_paths(job, part.name, raster.placement.subject or stamp["result"]["kind"])
    if not all(_is_reusable(job, path, ours) for path in paths.values()):
        return None
    record = outputs.record_of(job, part.name, paths, stamp)
    if not (wanted.previews or wanted.contacts):
        return Outcome(record, resumed=True)
    if "heatmap" not in paths:
        return None
    scene = part.load()
    heatmap = read_heatmap(base / paths["heatmap"], scene.step)
    return replace(_outcome(job, record, scene, heatmap), resumed=True)


def _outcome(job: Job, record: Record, scene: Scene, heatmap: Floats) -> Outcome:
    """The record with what follows from the heatmap, be that new or stored."""
    wanted = job.request.wanted
    if not (wanted.contacts or wanted.previews):
        return Outcome(record)
    from embnorm_cli.findings.contacts import contacts_of
    from embnorm_cli.reports.previews import digest_of
    from embnorm_cli.run.previews import preview_for

    if wanted.contacts:
        gate = job.scorer.settings.threshold
        record["contacts"] = contacts_of(
            scene, heatmap, most=wanted.contacts, above=gate, crs=wanted.crs
        )
    # A movie and a large image are read from their file, which is open only now.
    if wanted.previews and wanted.answers_first and not (scene.movie or scene.detail):
        return Early(record, later=partial(preview_for, job, record, scene, heatmap))
    preview = preview_for(job, record, scene, heatmap) if wanted.previews else None
    if not wanted.marked:
        return Outcome(record, preview=preview)
    # Under a model of one rendered page, the review page's hash also covers the changes.
    shown = preview or job.scorer.preview(scene, record)
    return Outcome(record, preview=preview, picture=shown.digest if shown else digest_of(scene))
