"""`embnorm evaluate` on one file: detect, then compare with its labelled mask."""

import numpy as np

from embnorm_cli.decision.metrics import pixel_metrics
from embnorm_cli.errors import InputError
from embnorm_cli.files.masks import read_mask
from embnorm_cli.jobs.job import Job, recording_failure
from embnorm_cli.jobs.record import Outcome, collecting, new_record
from embnorm_cli.jobs.scenes import detect_for, open_single
from embnorm_cli.support.arrays import Mask
from embnorm_cli.support.monitor import Monitor


def measure(job: Job, monitor: Monitor) -> list[Outcome]:
    """The image's score and, if its mask marks anything, its metrics."""
    outcomes: list[Outcome] = []
    request = job.request
    monitor, warnings = collecting(monitor)
    with recording_failure(job, outcomes), open_single(job, monitor) as scene:
        truth = _truth(job, scene.full_shape)[:: scene.step, :: scene.step]
        found = detect_for(request, scene, monitor)
        metrics = pixel_metrics(found.heatmap, truth) if truth.any() else None
        fields = {"score": found.score, "settings": found.settings, "metrics": metrics}
        fields |= {"threshold": request.settings.threshold, "warnings": warnings}
        outcomes.append(Outcome(new_record(str(job.source.path), "", "ok", **fields)))
    return outcomes


def _truth(job: Job, shape: tuple[int, int]) -> Mask:
    truth = np.zeros(shape, bool)
    for path in job.truth:
        mask = read_mask(path, limit=job.request.max_megapixels, labels=True)
        if mask.shape != shape:
            raise InputError(
                f"it is {shape[1]}x{shape[0]} and its mask {path} is "
                f"{mask.shape[1]}x{mask.shape[0]}. Give a mask of the image's size."
            )
        truth |= mask
        if truth.all():
            raise InputError(f"its mask {path} marks every pixel. Make the background 0.")
    return truth
