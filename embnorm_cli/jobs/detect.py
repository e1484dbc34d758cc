"""`embnorm detect` on one file: read, detect, write, and return its records."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from embnorm_cli.decision.regions import scaled
from embnorm_cli.errors import InputError
from embnorm_cli.jobs.contacts import contacts_of
from embnorm_cli.jobs.job import Job, recording_failure
from embnorm_cli.jobs.outputs import outdated, output_paths, require_free, write_outputs
from embnorm_cli.jobs.previews import preview_for
from embnorm_cli.jobs.record import Outcome, Record, collecting, new_record
from embnorm_cli.jobs.scenes import open_parts
from embnorm_cli.jobs.stamping import is_current, source_stamp
from embnorm_cli.readers.placement import Placement
from embnorm_cli.readers.raster import Raster
from embnorm_cli.readers.stacks import Part
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.detection import Detection
from embnorm_cli.settings import OUTPUTS
from embnorm_cli.stored.stamps import is_intact, read_heatmap, read_stamp
from embnorm_cli.stored.writers import Stamp
from embnorm_cli.support.arrays import Floats
from embnorm_cli.support.monitor import SILENT, Monitor

Opener = Callable[[Job, Monitor], AbstractContextManager[tuple[list[Part], Raster]]]


def process(job: Job, monitor: Monitor, opener: Opener = open_parts) -> list[Outcome]:
    """One outcome for each scene in the job's file. It raises nothing but an interrupt."""
    outcomes: list[Outcome] = []
    started = time.perf_counter()
    monitor, warnings = collecting(monitor)
    with recording_failure(job, outcomes), opener(job, monitor) as (parts, raster):
        of_file = len(warnings)
        stamp = source_stamp(job, raster.others) if job.request.wanted.outputs != () else {}
        for part in parts:
            del warnings[of_file:]
            with recording_failure(job, outcomes, part.name):
                outcome = (
                    _resumed(job, part, raster.placement, stamp)
                    if job.request.wanted.resume
                    else None
                )
                outcome = outcome or _fresh(job, part, raster.placement, stamp, monitor, warnings)
                outcome.record["seconds"] = round(time.perf_counter() - started, 3)
                outcomes.append(outcome)
            started = time.perf_counter()
    for record in (outcome.record for outcome in outcomes if "error" in outcome.record):
        record["error"] += outdated(job, record["part"] or "")
    return outcomes


def is_resumable(job: Job) -> bool:
    """Whether every part of the job's file would be resumed."""
    with suppress(InputError), open_parts(job, SILENT) as (parts, raster):
        stamp = source_stamp(job, raster.others)
        return all(_resumed(job, part, raster.placement, stamp) for part in parts)
    return False


def _fresh(
    job: Job, part: Part, placement: Placement, stamp: Stamp, monitor: Monitor, warnings: list[str]
) -> Outcome:
    scene = part.load()
    paths = output_paths(job, part.name, "sonar" if placement.track else scene.kind)
    only_failures = job.request.wanted.only_failures
    if not only_failures:  # Otherwise writing checks it, once that is known to be due.
        require_free(job, paths.values(), stamp)
    found = job.scorer.detect(scene, job.request.resources(monitor), part.name)
    if only_failures and found.score <= found.threshold:
        paths = {}
    result = _result(scene, found, placement) | {"warnings": list(dict.fromkeys(warnings))}
    stamp = {**stamp, "settings": found.settings, "result": result}
    write_outputs(job, paths, scene, found, placement, stamp)
    return _outcome(job, _record(job, part, paths, stamp), scene, found.heatmap, placement)


def _resumed(job: Job, part: Part, placement: Placement, ours: Stamp) -> Outcome | None:
    """The earlier outcome, if every output is whole and from the same content and settings."""
    wanted, base = job.request.wanted, job.request.base
    candidates = output_paths(job, part.name, "movie").values()
    stamps = (read_stamp(base / path) for path in candidates)
    stamp = next((s for s in stamps if s and "result" in s), None)
    if stamp is None or not is_current(stamp, ours):
        return None
    paths = output_paths(job, part.name, "sonar" if placement.track else stamp["result"]["kind"])
    for path in paths.values():
        if not (is_current(read_stamp(base / path), ours) and is_intact(base / path)):
            return None
    record = _record(job, part, paths, stamp)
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
    preview = preview_for(job.scorer, record, scene, heatmap) if wanted.previews else None
    return Outcome(record, preview=preview)


def _result(scene: Scene, found: Detection, placement: Placement) -> Record:
    regions = [scaled(region, scene.step, scene.full_shape) for region in found.regions]
    return {
        "kind": scene.kind,
        "height": scene.full_shape[0],
        "width": scene.full_shape[1],
        "channels": scene.pixels.shape[2],
        "valid_pixels": int(np.count_nonzero(~np.isnan(found.heatmap))) * scene.step**2,
        "fill": scene.fill_share,
        "crs": placement.crs,
        "score": found.score,
        "threshold": found.threshold,
        "regions": [asdict(r) | placement.on_map(r.row, r.col) for r in regions],
        **found.facts,
    }


def _record(job: Job, part: Part, paths: dict[str, Path], stamp: Stamp) -> Record:
    gate, result = job.scorer.settings.threshold, stamp["result"]
    status = "anomalous" if gate is not None and result["score"] > gate else "ok"
    files = {
        name: str(paths[name]) if name in paths else None for name in (*OUTPUTS, "traces_figure")
    }
    settings = {**stamp["settings"], "ignore_mask": job.scorer.ignore is not None}
    return new_record(str(job.source.path), part.name, status, **files, **result, settings=settings)
