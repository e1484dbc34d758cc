"""`embnorm evaluate` on one file: detect, then compare with its labelled mask."""

import numpy as np
from scipy import ndimage

from embnorm_cli.errors import InputError
from embnorm_cli.files.masks import read_boxes, read_mask
from embnorm_cli.findings.contacts import objects_of
from embnorm_cli.findings.metrics import dice, pixel_metrics
from embnorm_cli.findings.regions import label_connected
from embnorm_cli.reports.record import Outcome, collecting, new_record
from embnorm_cli.run.job import recording_failure
from embnorm_cli.run.scenes import open_single
from embnorm_cli.run.truth import Labelled
from embnorm_cli.scene import Scene
from embnorm_cli.settings import MAX_CONTACTS
from embnorm_cli.support.arrays import Floats, Mask, block_maxima
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.terms import Box

# A contact finds an object if it lies within so many pixels of its box.
_REACH = 8


def measure(job: Labelled, monitor: Monitor) -> list[Outcome]:
    """The image's score and, if its mask marks anything, its metrics."""
    outcomes: list[Outcome] = []
    monitor, warnings = collecting(monitor)
    with recording_failure(job, outcomes), open_single(job, monitor) as scene:
        truth, objects = _truth(job, scene.full_shape)
        truth = block_maxima(truth, scene.step)
        found = job.scorer.detect(scene, job.request.resources(monitor))
        metrics = None
        if truth.any():
            metrics = pixel_metrics(found.heatmap, truth) | {"dice": dice(found.mask, truth)}
        fields = {"score": found.score, "settings": found.settings, "metrics": metrics}
        fields |= {"threshold": job.scorer.settings.threshold, "warnings": warnings}
        fields |= {
            "objects": len(objects),
            "contacts": _contacts(found.heatmap, scene, objects),
        }
        outcomes.append(Outcome(new_record(str(job.source.path), "", "ok", **fields)))
    return outcomes


def _truth(job: Labelled, shape: tuple[int, int]) -> tuple[Mask, list[Box]]:
    """The labelled pixels, and a box for each object."""
    truth, objects = np.zeros(shape, bool), []
    for path in job.truth:
        if path.suffix.lower() == ".txt":
            objects = read_boxes(path, shape)
            for top, left, bottom, right in objects:
                truth[top:bottom, left:right] = True
            continue
        mask = read_mask(path, limit=job.request.max_megapixels, labels=True)
        if mask.shape != shape:
            raise InputError(
                f"it is {shape[1]}x{shape[0]} and its mask {path} is "
                f"{mask.shape[1]}x{mask.shape[0]}",
                "Give a mask of the image's size.",
            )
        truth |= mask
    if truth.all():
        raise InputError(f"its mask {job.truth[0]} marks every pixel", "Make the background 0.")
    if truth.any() and not objects:
        places = ndimage.find_objects(label_connected(truth))
        objects = [(rows.start, columns.start, rows.stop, columns.stop) for rows, columns in places]
    return truth, objects


def _contacts(heatmap: Floats, scene: Scene, objects: list[Box]) -> list[tuple[float, list[int]]]:
    """The score of each contact, and the objects that it finds."""
    boxes = np.reshape(objects, (-1, 2, 2)) + np.array([[-_REACH], [_REACH]])
    return [
        (
            peak.score,
            np.flatnonzero(((boxes[:, 0] <= at) & (at < boxes[:, 1])).all(axis=1)).tolist(),
        )
        for peak, _ in objects_of(scene, heatmap, MAX_CONTACTS)
        for at in [np.array([peak.row, peak.col]) * scene.step]
    ]
