"""Run jobs on a Dask cluster whose workers see the same files."""

import asyncio
import logging
import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from typing import Any

from embnorm_cli import __version__
from embnorm_cli.errors import EmbnormError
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
    # Dask, Tornado and asyncio each log a traceback when a connection ends.
    logging.disable(logging.CRITICAL)
    warnings.filterwarnings("ignore", module="distributed")
    try:
        timeout = min(
            10, dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        )
        client = distributed.Client(address, timeout=timeout, set_as_default=False)
    except Exception as error:
        raise EmbnormError(
            f"cannot reach a Dask scheduler at {address} ({error}). Check that it is running, "
            "with the same version of Dask."
        ) from None
    try:
        yield from _results(client, work, jobs, monitor)
    except EmbnormError:
        raise
    # A scheduler that is gone, or of another version, shows as any kind of exception.
    except (Exception, asyncio.CancelledError) as error:
        raise EmbnormError(
            f"lost the Dask scheduler at {address} ({type(error).__name__}). Check that it runs "
            f"version {version('distributed')}, and run again with --resume."
        ) from None
    finally:
        with suppress(Exception):
            client.close(timeout=2)


def _results(
    client: Any, work: Work, jobs: Sequence[Job], monitor: Monitor
) -> Iterator[list[Outcome]]:
    from distributed import KilledWorker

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
    for index, (job, future) in enumerate(zip(jobs, futures, strict=True)):
        monitor.progress(index, len(jobs))
        error = _await(client, future, monitor)
        if isinstance(error, KilledWorker):
            yield [
                job.failure("it killed every worker that tried it. Give the workers more memory.")
            ]
        elif isinstance(error, EmbnormError):
            yield [job.failure(str(error))]
        elif isinstance(error, ImportError):
            yield [
                job.failure(f"a worker lacks a module ({error}). Install embnorm on all of them.")
            ]
        else:
            outcomes, notes = future.result()
            for note in notes:
                monitor.about(job.source.path).note(note)
            yield outcomes
        future.release()


def _await(client: Any, future: Any, monitor: Monitor) -> object:
    """The future's exception, if any. A cluster that has no worker is not waited on for ever."""
    alone = 0
    while True:
        try:
            return future.exception(timeout=5)
        except TimeoutError:
            alone = 0 if client.nthreads() else alone + 5
        if alone == 5:
            monitor.note("the cluster has no worker; waiting for one.")
        if alone >= _PATIENCE_SECONDS:
            raise EmbnormError("the cluster has no worker. Start one, and run again with --resume.")


def _same(request: Request) -> Request:
    return request


def _run(work: Work, job: Job, request: Request, wanted: str) -> tuple[list[Outcome], list[str]]:
    if wanted != __version__:
        raise EmbnormError(f"a worker runs embnorm {__version__}. Install {wanted} on all of them.")
    notes: list[str] = []
    return work(replace(job, request=request), Monitor(note=notes.append)), notes
