"""From a detection to the result in its stamp, and from a stamp to its record."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from embnorm_cli.decision.regions import scaled
from embnorm_cli.jobs.job import Job
from embnorm_cli.jobs.record import Record, fails, new_record
from embnorm_cli.readers.placement import Placement
from embnorm_cli.readers.stacks import Part
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.detection import Detection
from embnorm_cli.settings import OUTPUTS
from embnorm_cli.stored.writers import Stamp


def result_of(scene: Scene, found: Detection, placement: Placement) -> Record:
    """What was found, in the pixels of the whole image."""
    regions = [scaled(region, scene.step, scene.full_shape) for region in found.regions]
    valid = int(np.count_nonzero(~np.isnan(found.heatmap))) * scene.step**2
    return {
        **scene_fields(scene, valid, placement),
        "score": found.score,
        "threshold": found.threshold,
        "regions": [asdict(r) | placement.on_map(r.row, r.col) for r in regions],
        **found.facts,
    }


def scene_fields(scene: Scene, valid_pixels: int, placement: Placement) -> Record:
    """What was read."""
    return {
        "kind": scene.kind,
        "height": scene.full_shape[0],
        "width": scene.full_shape[1],
        "channels": scene.pixels.shape[2],
        "valid_pixels": valid_pixels,
        "fill": scene.fill_share,
        "crs": placement.crs,
        **({"dataset": placement.dataset} if placement.dataset else {}),
    }


def record_of(job: Job, part: Part, paths: dict[str, Path], stamp: Stamp) -> Record:
    """The stamp's result, with its verdict and the paths of its outputs."""
    asked, result = job.scorer.settings, stamp["result"]
    status = "anomalous" if fails(result, asked.threshold, asked.min_flaw) else "ok"
    names = (*OUTPUTS, "traces_figure", *["cells"] * (result["kind"] == "movie"))
    files = {name: str(paths[name]) if name in paths else None for name in names}
    settings = {**stamp["settings"], "ignore_mask": job.scorer.ignore is not None}
    if rois := job.request.wanted.rois:
        settings["rois"] = str(rois)
    return new_record(str(job.source.path), part.name, status, **files, **result, settings=settings)
