"""The first pass of --together on one file: run the network on it."""

from threadpoolctl import threadpool_limits

from embnorm_cli.jobs.job import Job, recording_failure
from embnorm_cli.jobs.record import Outcome, new_record
from embnorm_cli.jobs.scenes import open_parts
from embnorm_cli.scorers.references.bank import look_of
from embnorm_cli.scorers.references.model import load_network
from embnorm_cli.support.machine import usable_cores
from embnorm_cli.support.monitor import Monitor


def look_at(job: Job, monitor: Monitor) -> list[Outcome]:
    """An outcome for each scene in the file, with its look."""
    outcomes: list[Outcome] = []
    request, common = job.request, job.request.common
    assert common
    assert common.axes
    with recording_failure(job, outcomes), open_parts(job, monitor) as (parts, _):
        weights = request.weights and request.base / request.weights
        network = load_network(weights, usable_cores(request.threads), monitor)
        for part in parts:
            with recording_failure(job, outcomes, part.name), threadpool_limits(1, "blas"):
                look = look_of(common.stage.prepare(part.load()).pixels, common.axes, network)
                outcomes.append(
                    Outcome(new_record(str(job.source.path), part.name, "ok"), look=look)
                )
    return outcomes
