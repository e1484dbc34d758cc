"""`embnorm detect` on one file: read, detect, write, and return its records."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.jobs.audit import Original, now, original_of
from embnorm_cli.jobs.contacts import contacts_of
from embnorm_cli.jobs.describing import record_of, result_of
from embnorm_cli.jobs.job import Job, recording_failure
from embnorm_cli.jobs.keeping import can_take, is_kept, keep_evidence, rejects, with_hash
from embnorm_cli.jobs.outdated import other_version, remove_outdated, set_rejects_aside
from embnorm_cli.jobs.outputs import output_paths, require_free, unwritten, write_outputs
from embnorm_cli.jobs.plan import named_after, outputs_in
from embnorm_cli.jobs.previews import preview_for
from embnorm_cli.jobs.record import Outcome, Record, collecting
from embnorm_cli.jobs.scenes import open_parts
from embnorm_cli.jobs.stamping import is_current, source_stamp
from embnorm_cli.pictures.previews import digest_of
from embnorm_cli.presets import LEARNED
from embnorm_cli.readers.placement import Placement
from embnorm_cli.readers.raster import Raster
from embnorm_cli.readers.stacks import Part
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.alone.scorer import Alone
from embnorm_cli.scorers.detection import Detection
from embnorm_cli.stored.atomic import OutputError
from embnorm_cli.stored.edits import is_unchanged
from embnorm_cli.stored.stamps import read_heatmap, read_stamp
from embnorm_cli.stored.writers import Stamp
from embnorm_cli.support.arrays import Floats
from embnorm_cli.support.monitor import SILENT, Monitor

Opener = Callable[[Job, Monitor], AbstractContextManager[tuple[list[Part], Raster]]]


def process(job: Job, monitor: Monitor, opener: Opener = open_parts) -> list[Outcome]:
    """One outcome for each scene in the job's file. It raises nothing but an interrupt."""
    for _ in range(1 + job.request.wanted.rereads):
        with original_of(job) as original:
            outcomes, stamp, refused = _attempt(job, monitor, opener, original)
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
    untouched = refused and all("error" in outcome.record for outcome in outcomes)
    if job.earlier != () and job.request.wanted.outputs != () and not untouched:
        _tidy(job, stamp, outcomes, monitor)
    return outcomes


def _tidy(job: Job, stamp: Stamp, outcomes: list[Outcome], monitor: Monitor) -> None:
    """Remove the outputs of the input's other versions, and say so."""
    if job.earlier is None and any(outcome.record["part"] for outcome in outcomes):
        names = outputs_in(job.request.base / job.stem.parent)
        job = replace(job, earlier=named_after(job.stem, names))
    record = outcomes[-1].record

    def add(sentence: str) -> None:
        if "error" in record:
            record["error"] += f" {sentence[0].upper()}{sentence[1:]}"
        else:
            record["warnings"] = [*record["warnings"], sentence]

    told = Monitor(note=add if "error" in record else monitor.note, warn=add)
    remove_outdated(job, other_version(job, stamp), told)


def warm_up(job: Job) -> None:
    """Score some noise, so that the first image does not wait for libraries or the network."""
    pixels = np.random.default_rng(0).integers(0, 256, (64, 64, 3), np.uint8)
    scene = Scene(pixels, np.ones(pixels.shape[:2], bool), "image")
    # A profile would refuse an image of this size before its preset loads the network.
    scorer = Alone(job.scorer.settings) if job.scorer.settings.preset in LEARNED else job.scorer
    with suppress(Exception):  # A scorer may well refuse noise. A real fault shows on each image.
        scorer.detect(scene, job.request.resources(SILENT))


def _attempt(
    job: Job, monitor: Monitor, opener: Opener, original: Original | None
) -> tuple[list[Outcome], Stamp, bool]:
    """The outcomes; the source's stamp, if it opened; and whether an output was refused."""
    outcomes: list[Outcome] = []
    stamp: Stamp = {}
    refused = False
    started, wanted = time.perf_counter(), job.request.wanted
    monitor, warnings = collecting(monitor)
    judged: set[str | None] = set()

    def detect(part: Part, check: Callable[[Scene], None]) -> tuple[Scene, Detection]:
        scene = part.load()
        if original:
            original.require_unchanged()
        judged.add(part.name or None)
        check(scene)
        found = job.scorer.detect(scene, job.request.resources(monitor), part.name)
        if original and (scene.movie or scene.detail):  # These are read as they are scored.
            judged.remove(part.name or None)
            original.require_unchanged()
            judged.add(part.name or None)
        return scene, found

    def single(part: Part, placement: Placement, stamp: Stamp) -> list[Outcome]:
        outcome = _earlier(job, part, placement, stamp) if wanted.resume else None
        if outcome and original:
            original.require_unchanged()
        if outcome is None and wanted.rois:
            from embnorm_cli.jobs.given_cells import measure_given

            outcome = measure_given(job, part, placement, stamp, monitor, warnings)
        outcome = outcome or _fresh(job, part, placement, stamp, detect, warnings)
        if original and original.copy is not None and outcome.record["status"] == "anomalous":
            outcome.record["evidence"] = str(keep_evidence(job, original))
        return [outcome]

    def several(part: Part, placement: Placement, stamp: Stamp) -> list[Outcome]:
        from embnorm_cli.jobs.index_sets import fresh_for_each, resumed_for_each

        earlier = partial(_resumed, part=part, placement=placement, ours=stamp)
        found = resumed_for_each(job, part, stamp, earlier) if wanted.resume else []
        return found or fresh_for_each(job, part, placement, stamp, monitor, warnings)

    @contextmanager
    def recording(part: str = "") -> Iterator[None]:
        nonlocal refused
        with recording_failure(job, outcomes, part):
            try:
                yield
            except OutputError:
                refused = True
                raise

    with recording(), opener(job, monitor) as (parts, raster):
        of_file = len(warnings)
        if wanted.outputs != ():
            stamp = source_stamp(job, raster.others)
        if stamp and not wanted.keeps_rejects:
            set_rejects_aside(job, other_version(job, stamp), monitor)
        for part in parts:
            del warnings[of_file:]
            with recording(part.name):
                found = (several if wanted.index_sets else single)(part, raster.placement, stamp)
                for record in (outcome.record for outcome in found):
                    kind = "sonar" if raster.placement.track else record["kind"]
                    if missing := unwritten(job, kind):
                        record["warnings"] = [*record["warnings"], *missing]
                    record["seconds"] = round((time.perf_counter() - started) / len(found), 3)
                outcomes += found
            started = time.perf_counter()
    outcomes = [
        replace(one, unread="error" in one.record and one.record["part"] not in judged)
        for one in outcomes
    ]
    return outcomes, stamp, refused


def is_resumable(job: Job) -> bool:
    """Whether every part of the job's file would be resumed."""
    with suppress(InputError), open_parts(job, SILENT) as (parts, raster):
        stamp = source_stamp(job, raster.others)
        return all(_resumed(job, part, raster.placement, stamp) for part in parts)
    return False


def _fresh(
    job: Job,
    part: Part,
    placement: Placement,
    stamp: Stamp,
    detect: Callable[[Part, Callable[[Scene], None]], tuple[Scene, Detection]],
    warnings: list[str],
) -> Outcome:
    wanted = job.request.wanted

    def paths_of(named: Job, scene: Scene) -> dict[str, Path]:
        return output_paths(named, part.name, "sonar" if placement.track else scene.kind)

    def check(scene: Scene) -> None:
        # Otherwise writing checks it, once the names are known to be due.
        if not (wanted.only_failures or wanted.keeps_rejects):
            require_free(job, paths_of(job, scene).values(), stamp)

    scene, found = detect(part, check)
    paths = {} if wanted.only_failures and not found.anomalous else paths_of(job, scene)
    if wanted.keeps_rejects and not can_take(job, paths.values(), stamp):
        job = with_hash(job, stamp["sha256"])
        paths = paths_of(job, scene)
    result = result_of(scene, found, placement) | {"warnings": list(dict.fromkeys(warnings))}
    stamp = {**stamp, "settings": found.settings, "result": result}
    if wanted.keeps_rejects and found.anomalous:
        stamp["kept"] = True
    write_outputs(job, paths, scene, found, placement, stamp)
    return _outcome(job, record_of(job, part, paths, stamp), scene, found.heatmap, placement)


def _earlier(job: Job, part: Part, placement: Placement, ours: Stamp) -> Outcome | None:
    """As `_resumed`, under either name that the outputs may have."""
    outcome = _resumed(job, part, placement, ours)
    if outcome is None and job.request.wanted.keeps_rejects:
        return _resumed(with_hash(job, ours["sha256"]), part, placement, ours)
    return outcome


def _resumed(job: Job, part: Part, placement: Placement, ours: Stamp) -> Outcome | None:
    """The earlier outcome, if every output is whole and from the same content and settings."""
    wanted, base = job.request.wanted, job.request.base
    candidates = output_paths(job, part.name, "movie").values()
    stamps = (read_stamp(base / path) for path in candidates)
    stamp = next((s for s in stamps if s and "result" in s), None)
    if stamp is None or not is_current(stamp, ours):
        return None
    if wanted.keeps_rejects and rejects(stamp) and not is_kept(stamp, job):
        return None
    paths = output_paths(job, part.name, "sonar" if placement.track else stamp["result"]["kind"])
    for path in paths.values():
        theirs = read_stamp(base / path)
        if not (is_current(theirs, ours) and is_unchanged(base / path, theirs)):
            return None
    record = record_of(job, part, paths, stamp)
    if not (wanted.previews or wanted.contacts):
        return Outcome(record, resumed=True)
    if "heatmap" not in paths:
        return None
    scene = part.load()
    heatmap = read_heatmap(base / paths["heatmap"], scene.step)
    return replace(_outcome(job, record, scene, heatmap, placement), resumed=True)


def _outcome(
    job: Job, record: Record, scene: Scene, heatmap: Floats, placement: Placement
) -> Outcome:
    """The record with what follows from the heatmap, be that new or stored."""
    wanted = job.request.wanted
    if wanted.contacts:
        gate = job.scorer.settings.threshold
        record["contacts"] = contacts_of(
            scene, heatmap, placement, most=wanted.contacts, above=gate, crs=wanted.crs
        )
    preview = preview_for(job, record, scene, heatmap, placement) if wanted.previews else None
    return Outcome(record, preview=preview, picture=digest_of(scene) if wanted.marked else "")
