"""What workers run. The imports come late, so the process that hands out jobs stays light."""

from embnorm_cli.jobs.job import Job
from embnorm_cli.jobs.record import Outcome
from embnorm_cli.support.monitor import Monitor


def detect_task(job: Job, monitor: Monitor) -> list[Outcome]:
    """Detect, and write the outputs."""
    from embnorm_cli.jobs.detect import process

    return process(job, monitor)


def evaluate_task(job: Job, monitor: Monitor) -> list[Outcome]:
    """Detect, and measure the heatmap against the job's labelled mask."""
    from embnorm_cli.jobs.evaluate import measure

    return measure(job, monitor)
