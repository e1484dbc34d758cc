"""Run jobs on a Dask cluster whose workers see the same files."""

import logging
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any

from embnorm_cli import __version__
from embnorm_cli.errors import EmbnormError, explain_error
from embnorm_cli.jobs.job import Job, Request, Work
from embnorm_cli.jobs.record import Outcome
from embnorm_cli.support.monitor import Monitor

_PATIENCE_SECONDS = 600


def run_on_cluster(
    work: Work, jobs: Sequence[Job], address: str, monitor: Monitor
) -> Generator[list[Outcome], None, None]:
    """Yield the outcomes of each job, in order. Dask reruns the jobs of a worker that dies."""
    try:
        import dask
        import distributed
    except ImportError:
        raise EmbnormError(
            '--scheduler needs Dask. In the embnorm folder, run pip install ".[cluster]".'
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        timeout = min(
            10, dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        )
        client = distributed.Client(address, timeout=timeout, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise EmbnormError(
            f"cannot reach a Dask scheduler at {address} ({error}). Check that it is running."
        ) from None
    with client:
        # A Dask worker runs one task a core already.
        request = replace(jobs[0].request, threads=jobs[0].request.threads or 1)
        shared = client.submit(_same, request, pure=False)
        futures = [
            client.submit(
                _run, work, replace(job, request=Request()), shared, __version__,
                pure=False, priority=-index,
            )
            for index, job in enumerate(jobs)
        ]  # fmt: skip
        for index, job in enumerate(jobs):
            monitor.progress(index, len(jobs))
            _await(client, futures[index], monitor)
            try:
                outcomes, notes = futures[index].result()
            except distributed.KilledWorker:
                text = "it killed every worker that tried it. Give the workers more memory."
                outcomes, notes = [job.failure(text)], []
            except Exception as error:
                outcomes, notes = [job.failure(explain_error(error))], []
            futures[index].release()
            for note in notes:
                monitor.note(f"{job.source.path}: {note}")
            yield outcomes


def _await(client: Any, future: Any, monitor: Monitor) -> None:
    """Wait for `future`, but not for ever on a cluster that has no worker."""
    alone = 0
    while True:
        try:
            future.exception(timeout=5)
            return
        except TimeoutError:
            alone = 0 if client.nthreads() else alone + 5
        except Exception:
            raise EmbnormError("lost the Dask scheduler. Run again with --resume.") from None
        if alone == 5:
            monitor.note("the cluster has no worker; waiting for one.")
        if alone >= _PATIENCE_SECONDS:
            raise EmbnormError("the cluster has no worker. Start one, and run again with --resume.")


def _same(request: Request) -> Request:
    return request


def _run(work: Work, job: Job, request: Request, version: str) -> tuple[list[Outcome], list[str]]:
    if version != __version__:
        raise EmbnormError(
            f"a worker runs embnorm {__version__}. Install {version} on all of them."
        )
    notes: list[str] = []
    return work(replace(job, request=request), Monitor(note=notes.append)), notes
