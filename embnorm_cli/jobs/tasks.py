"""What workers run. The imports come late, so the process that hands out jobs stays light."""

from pathlib import Path
from typing import TYPE_CHECKING

from embnorm_cli.jobs.job import Job, Request
from embnorm_cli.jobs.record import Outcome
from embnorm_cli.support.monitor import Monitor

if TYPE_CHECKING:
    from embnorm_cli.scene import Scene
    from embnorm_cli.scorers.baseline.scorer import Baseline


def detect_task(job: Job, monitor: Monitor) -> list[Outcome]:
    """Detect, and write the outputs."""
    from embnorm_cli.jobs.detect import process

    return process(job, monitor)


def compare_task(job: Job, monitor: Monitor) -> list[Outcome]:
    """Compare a screenshot with its baseline, and write the outputs."""
    from embnorm_cli.jobs.compare import process

    return process(job, monitor)


def picture_task(path: Path, scorer: "Baseline", request: Request) -> "Scene":
    """Load a baseline or an accepted picture."""
    from embnorm_cli.jobs.compare import load_picture

    return load_picture(path, scorer, request)


def evaluate_task(job: Job, monitor: Monitor) -> list[Outcome]:
    """Detect, and measure the heatmap against the job's labelled mask."""
    from embnorm_cli.jobs.evaluate import measure

    return measure(job, monitor)
