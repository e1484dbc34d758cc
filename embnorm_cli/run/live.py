"""Run jobs one at a time in a worker that stays warm, and is started again if it crashes."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import wait
from pathlib import Path

from embnorm_cli.errors import EmbnormError
from embnorm_cli.image.scorer import Alone
from embnorm_cli.reports.record import Outcome
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Job, Request
from embnorm_cli.run.workers import Worker
from embnorm_cli.scorer import Scorer
from embnorm_cli.support.monitor import Monitor

_WAY_OUT = "Check the file, and any limit on memory."


class _Remembering:
    """The work of a live run. The first job only brings the scorer that all others use."""

    def __init__(self) -> None:
        self._scorer: Scorer | None = None

    def __call__(self, job: Job, monitor: Monitor) -> list[Outcome]:
        from embnorm_cli.run.detect import process, warm_up

        if self._scorer is not None:
            return process(replace(job, scorer=self._scorer), monitor)
        self._scorer = job.scorer
        warm_up(job)
        return []


class WarmWorker:
    """The scorer is sent once to each process, so a changed model file changes nothing.

    `meanwhile` is called again and again while the process works. It should pause for a moment.
    """

    def __init__(self, scorer: Scorer, request: Request, monitor: Monitor) -> None:
        self._opening, self._monitor = Job(Input(Path()), scorer, request), monitor
        self._worker: Worker | None = None
        self.meanwhile: Callable[[], None] | None = None

    def start(self) -> None:
        """Return once a process is ready, with its libraries and the network loaded."""
        if self._worker and self._worker.process.is_alive():
            return
        self.close()
        self._worker = Worker(_Remembering(), _WAY_OUT)
        for outcome in self._ask(self._opening):
            raise EmbnormError(outcome.record["error"], file="the live run cannot start")

    def run(self, job: Job) -> list[Outcome]:
        """The job's outcomes, by the scorer that this worker was made with."""
        self.start()
        return self._ask(replace(job, scorer=Alone()))

    def close(self) -> None:
        """End the process."""
        if self._worker:
            self._worker.stop()
            self._worker = None

    def _ask(self, job: Job) -> list[Outcome]:
        assert self._worker
        with suppress(OSError):  # A dead worker shows when its pipe is read.
            self._worker.pipe.send(job)
        while True:
            while self.meanwhile and not wait([self._worker.pipe], 0):
                self.meanwhile()
            if not isinstance(message := self._worker.receive(job), str):
                return message
            self._monitor.about(job.source.path).note(message)
