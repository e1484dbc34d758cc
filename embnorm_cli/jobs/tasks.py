"""What workers run. The imports come late, so the process that hands out jobs stays light."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from embnorm_cli.jobs.job import Job, Request
from embnorm_cli.jobs.record import Outcome
from embnorm_cli.scorers.scorer import Scorer
from embnorm_cli.support.monitor import Monitor

if TYPE_CHECKING:
    from embnorm_cli.scene import Scene
    from embnorm_cli.scorers.baseline.scorer import Baseline


def detect_task(job: Job, monitor: Monitor) -> list[Outcome]:
    """Detect, and write the outputs."""
    from embnorm_cli.jobs.detect import process

    return process(job, monitor)


class LiveTask:
    """As `detect_task`, for many jobs. The first only brings the scorer that all others use."""

    def __init__(self) -> None:
        self._scorer: Scorer | None = None

    def __call__(self, job: Job, monitor: Monitor) -> list[Outcome]:
        from embnorm_cli.jobs.detect import process, warm_up

        if self._scorer is not None:
            return process(replace(job, scorer=self._scorer), monitor)
        self._scorer = job.scorer
        warm_up(job)
        return []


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
