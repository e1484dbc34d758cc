"""Run jobs on a Dask cluster whose workers see the same files."""

import asyncio
import logging
import pickle
import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from importlib.metadata import version
from typing import Any

from embnorm_cli import __version__
from embnorm_cli.errors import EmbnormError
from embnorm_cli.image.scorer import Alone
from embnorm_cli.reports.record import Outcome
from embnorm_cli.run.job import Job, Work, loaded
from embnorm_cli.scorer import Scorer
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
        way_out = 'In the embnorm folder, run pip install ".[cluster]".'
        raise EmbnormError("--scheduler needs Dask", way_out, option="--scheduler") from None
    # Dask, Tornado and asyncio each log a traceback when a connection ends.
    logging.disable(logging.CRITICAL)
    warnings.filterwarnings("ignore", module="distributed")
    try:
        configured = dask.config.get("distributed.comm.timeouts.connect")
        timeout = min(10, dask.utils.parse_timedelta(configured))
        client = distributed.Client(address, timeout=timeout, set_as_default=False)
    except Exception as error:
        raise EmbnormError(
            f"cannot reach a Dask scheduler at {address} ({error})",
            "Check that it is running, with the same version of Dask.",
        ) from None
    try:
        yield from _results(client, work, jobs, monitor)
    except EmbnormError:
        raise
    # A scheduler that is gone, or of another version, shows as any kind of exception.
    except (Exception, asyncio.CancelledError) as error:
        raise EmbnormError(
            f"lost the Dask scheduler at {address} ({type(error).__name__})",
            f"Check that it runs version {version('distributed')}, and run again with --resume.",
            option="--resume",
        ) from None
    finally:
        with suppress(Exception):
            client.close(timeout=2)


def _results(
    client: Any, work: Work, jobs: Sequence[Job], monitor: Monitor
) -> Iterator[list[Outcome]]:
    from distributed import KilledWorker

    sent: dict[int, Any] = {}

    def submit(index: int, job: Job) -> Any:
        # Each job has its own scorer. What several scorers share, such as a model, is sent once.
        parts = {field.name: getattr(job.scorer, field.name) for field in fields(job.scorer)}
        for part in parts.values():
            if id(part) not in sent:
                sent[id(part)] = client.submit(pickle.loads, pickle.dumps(part), pure=False)
        # A Dask worker runs one task a core already.
        request = replace(job.request, threads=job.request.threads or 1)
        return client.submit(
            _run, work, replace(job, scorer=Alone(), request=request), __version__,
            type(job.scorer), pure=False, priority=-index,
            **{f"scorer_{name}": sent[id(part)] for name, part in parts.items()},
        )  # fmt: skip

    futures = [submit(index, job) for index, job in enumerate(jobs)]
    for index, (job, future) in enumerate(zip(jobs, futures, strict=True)):
        monitor.progress(index, len(jobs))
        error = _await(client, future, monitor)
        if isinstance(error, KilledWorker):
            cause = "it killed every worker that tried it"
            error = EmbnormError(cause, "Give the workers more memory.")
        elif isinstance(error, ImportError):
            cause = f"a worker lacks a module ({error})"
            error = EmbnormError(cause, "Install embnorm on all of them.")
        if isinstance(error, EmbnormError):
            yield [job.failure(error)]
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
            way_out = "Start one, and run again with --resume."
            raise EmbnormError("the cluster has no worker", way_out, option="--resume")


def _run(
    work: Work, job: Job, wanted: str, kind: type[Scorer], **parts: Any
) -> tuple[list[Outcome], list[str]]:
    if wanted != __version__:
        cause = f"a worker runs embnorm {__version__}"
        raise EmbnormError(cause, f"Install {wanted} on all of them.")
    scorer = kind(**{name.removeprefix("scorer_"): part for name, part in parts.items()})
    notes: list[str] = []
    return loaded(work)(replace(job, scorer=scorer), Monitor(note=notes.append)), notes
