"""`embnorm evaluate` on one file: detect, then compare with its labelled mask."""

from embnorm_cli.decision.metrics import pixel_metrics
from embnorm_cli.errors import InputError
from embnorm_cli.files.read import read_mask
from embnorm_cli.jobs.job import Job, recording_failure
from embnorm_cli.jobs.record import Outcome, collecting, new_record
from embnorm_cli.jobs.scenes import detect_for, open_single
from embnorm_cli.support.monitor import Monitor


def measure(job: Job, monitor: Monitor) -> list[Outcome]:
    """The image's score and, if its mask marks anything, its metrics."""
    outcomes: list[Outcome] = []
    request = job.request
    monitor, warnings = collecting(monitor)
    with recording_failure(job, outcomes), open_single(job, monitor) as scene:
        truth = read_mask(job.truth, limit=request.max_megapixels) if job.truth else None
        if truth is not None and truth.shape != scene.shape:
            raise InputError(
                f"it is {scene.shape[1]}x{scene.shape[0]} and its mask {job.truth} is "
                f"{truth.shape[1]}x{truth.shape[0]}. Give a mask of the image's size."
            )
        if truth is not None and truth.all():
            raise InputError(f"its mask {job.truth} marks every pixel. Make the background 0.")
        found = detect_for(request, scene, monitor)
        metrics = pixel_metrics(found.heatmap, truth) if truth is not None and truth.any() else None
        fields = {"score": found.score, "settings": found.settings, "metrics": metrics}
        fields |= {"threshold": request.settings.threshold, "warnings": warnings}
        outcomes.append(Outcome(new_record(str(job.source.path), "", "ok", **fields)))
    return outcomes
