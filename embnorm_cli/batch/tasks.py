"""What workers run. The imports come late, so the process that hands out jobs stays light."""

from embnorm_cli.batch.job import Job
from embnorm_cli.monitor import Monitor
from embnorm_cli.reports.record import Outcome


def detect_task(job: Job, monitor: Monitor) -> list[Outcome]:
    """Detect, and write the outputs."""
    from embnorm_cli.batch.process import process

    return process(job, monitor)


def evaluate_task(job: Job, monitor: Monitor) -> list[Outcome]:
    """Detect, and measure the heatmap against the job's labelled mask."""
    from embnorm_cli.batch.measure import measure

    return measure(job, monitor)
