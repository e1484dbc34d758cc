"""Run jobs in worker processes, so that a crash costs one file."""

import logging
import math
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from queue import Queue
from typing import Any

from PIL import Image

from embnorm_cli.errors import EmbnormError, explain_error
from embnorm_cli.files.signatures import head_of, image_format
from embnorm_cli.image.scorer import Alone
from embnorm_cli.reports.record import Outcome
from embnorm_cli.run.audit import sha256_of
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import DETECT, Early, Job, Request, Work, loaded
from embnorm_cli.scorer import Scorer
from embnorm_cli.support.machine import usable_cores, usable_memory
from embnorm_cli.support.monitor import Monitor

_GRACE_SECONDS = 5
# So many previews may wait behind their answers, each with its image in memory. The end of a run
# waits so many seconds for them.
_BACKLOG, _LAST_PREVIEWS_SECONDS = 2, 30
# A thread that answers waits this long for one in the background. Python's own 5 ms would add up.
SWITCH_SECONDS = 0.0002
_WARM_UP = "embnorm_cli.run.detect:warm_up"
# Windows waits for at most 63 handles at once.
_MOST_WORKERS = 60 if sys.platform == "win32" else sys.maxsize
# A worker's libraries; a pixel with its heatmap, mask and overlay; and a value as it is read.
_BASE, _PER_PIXEL, _PER_VALUE = 600e6, 14, 4
# What a byte of the file may become, where frames or bands hide behind the first page.
_PER_BYTE = 20
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "WEBP", "GIF", "PPM", "AVIF", "JPEG2000")


def run_in_workers(work: Work, jobs: Sequence[Job], monitor: Monitor) -> Iterator[list[Outcome]]:
    """Yield the outcomes of each job, in order."""
    count = min(jobs[0].request.jobs or _default_workers(jobs), len(jobs), _MOST_WORKERS)
    threads = min(max(1, usable_cores() // count), usable_cores(jobs[0].request.threads))
    workers = [Worker(monitor) for _ in range(count)]
    waiting = deque(enumerate(jobs))
    busy: dict[Worker, int] = {}
    finished: dict[int, list[Outcome]] = {}
    shown = 0
    try:
        while shown < len(jobs):
            for worker in workers:
                if waiting and worker not in busy:
                    busy[worker], job = waiting.popleft()
                    worker.give(work, replace(job, request=replace(job.request, threads=threads)))
            while shown in finished:
                yield finished.pop(shown)
                shown += 1
            monitor.progress(shown + len(finished), len(jobs))
            ready = wait([worker.pipe for worker in busy]) if busy else []
            for worker in [worker for worker in busy if worker.pipe in ready]:
                if (outcomes := worker.receive()) is not None:
                    finished[busy.pop(worker)] = outcomes
    finally:
        for worker in workers:
            worker.close()


def _default_workers(jobs: Sequence[Job]) -> int:
    """As many as there are cores, if the largest image fits in memory that many times."""
    fitting = int(0.8 * usable_memory() / max(memory_needed(job.source.path) for job in jobs))
    return max(1, min(usable_cores(jobs[0].request.threads), fitting))


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Ctrl-C reaches the whole process group. A worker started in here never hears it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Its first start would lift the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Worker:
    """A process that does one job after another. After a crash, the next starts anew.

    A scorer that jobs share is sent once, and keeps what it has cached.
    """

    pipe: Connection
    _way_out = "Lower --jobs, and run again with --resume."

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._process: BaseProcess | None = None

    def give(self, work: Work, job: Job) -> None:
        """Call `receive` until it has the job's outcomes."""
        known = self._process is not None and self._job.scorer is job.scorer
        self._job: Job = job
        if self._process is None:
            context = multiprocessing.get_context("spawn")
            self.pipe, theirs = context.Pipe()
            self._previews, later = context.Pipe(duplex=False)
            process = context.Process(target=_serve, args=(theirs, later), daemon=True)
            with _ctrl_c_held_back():
                process.start()
                self._process = process
            theirs.close()
            later.close()
        with suppress(OSError):  # A dead worker shows when its pipe is read.
            self.pipe.send((work, replace(job, scorer=Alone()), None if known else job.scorer))

    def receive(self) -> list[Outcome] | None:
        """None if the next message was only a note."""
        job = self._job
        try:
            message: str | list[Outcome] = self.pipe.recv()
        except (EOFError, OSError):
            cause = f"its worker process was killed or crashed (status {self.close()})"
            crash = EmbnormError(f"{cause}, perhaps for lack of memory", self._way_out)
            message = [job.failure(crash)]
            if job.request.wanted.audited:
                message[0].record["sha256"] = sha256_of(job.files)
        if not isinstance(message, str):
            return message
        self._monitor.about(job.source.path).note(message)
        return None

    def close(self) -> int | None:
        """End the process, if there is one, and return its status."""
        if (process := self._process) is None:
            return None
        self.pipe.close()
        process.terminate()
        process.join(_GRACE_SECONDS)
        process.kill()  # It may be stuck inside a library.
        process.join()
        self._process = None
        return process.exitcode


class WarmWorker(Worker):
    """A live run's. It holds the scorer, so a changed model file changes nothing.

    `meanwhile` is called again and again while the process works. It should pause for a moment.
    """

    _way_out = "Check the file, and any limit on memory."

    def __init__(self, scorer: Scorer, request: Request, monitor: Monitor) -> None:
        super().__init__(monitor)
        self._opening = Job(Input(Path()), scorer, request)
        self.meanwhile: Callable[[], None] | None = None
        self._collector = ThreadPoolExecutor(1)

    def start(self) -> None:
        """Return once a process is ready, with its libraries and the network loaded."""
        if not (self._process and self._process.is_alive()):
            self.close()
            for outcome in self._ask(_WARM_UP, self._opening):
                raise EmbnormError(outcome.record["error"], file="the live run cannot start")

    def run(self, source: Input, stem: Path) -> list[Outcome]:
        """The outcomes of one more image."""
        self.start()
        return [
            replace(one, later=self._collector.submit(_preview_from, self._previews).result)
            if isinstance(one, Early)
            else one
            for one in self._ask(DETECT, replace(self._opening, source=source, stem=stem))
        ]

    def close(self) -> int | None:
        """The previews that are still due arrive first."""
        try:
            with suppress(TimeoutError):
                self._collector.submit(bool).result(_LAST_PREVIEWS_SECONDS)
        finally:
            status = super().close()
        return status

    def _ask(self, work: Work, job: Job) -> list[Outcome]:
        self.give(work, job)
        while True:
            while self.meanwhile and not wait([self.pipe], 0):
                self.meanwhile()
            if (outcomes := self.receive()) is not None:
                return outcomes


def _preview_from(previews: Connection) -> Any:
    try:
        return previews.recv()
    except (EOFError, OSError):
        return "its worker process ended too soon."


def _serve(pipe: Connection, previews: Connection) -> None:
    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

    lock = threading.Lock()

    def send(message: object) -> None:
        with lock:
            pipe.send(message)

    backlog: Queue[Any] = Queue(_BACKLOG)

    def make_previews() -> None:
        for later in iter(backlog.get, None):
            sys.setswitchinterval(SWITCH_SECONDS)
            try:
                made = later()
            except Exception as error:
                made = explain_error(error)
            with suppress(OSError):  # The run is over.
                previews.send(made)

    # Ending by an exception lets half-written drafts be removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    threading.Thread(target=follow_parent, daemon=True).start()
    threading.Thread(target=make_previews, daemon=True).start()
    status, scorer = 2, None
    try:
        while True:
            work, job, new = pipe.recv()
            scorer = new or scorer
            outcomes = loaded(work)(replace(job, scorer=scorer), Monitor(note=send))
            send([replace(one, later=None) if isinstance(one, Early) else one for one in outcomes])
            for one in outcomes:
                if isinstance(one, Early):
                    backlog.put(one.later)
    except (EOFError, OSError):
        status = 0
    except SystemExit as stop:
        status = int(stop.code or 0)
    finally:
        os._exit(status)


def memory_needed(path: Path) -> float:
    """In bytes. A small file can hold a huge image."""
    size = decoded = 0
    Image.MAX_IMAGE_PIXELS = None
    try:
        size = path.stat().st_size
        if path.is_file():
            with warnings.catch_warnings(action="ignore"), Image.open(path, "r", _FORMATS) as image:
                per_pixel = _PER_PIXEL + _PER_VALUE * len(image.getbands())
                decoded = image.width * image.height * per_pixel
    except Exception:  # The job itself will say what is wrong, if anything is.
        decoded = _pixels(path) * (_PER_PIXEL + 4 * _PER_VALUE)
    return _BASE + max(decoded, _PER_BYTE * size)


def _pixels(path: Path) -> int:
    """Pillow opens neither HEIC nor JPEG XL, nor a TIFF of float64 or of many bands."""
    import tifffile

    from embnorm_cli.files.read import open_raster

    logging.getLogger("tifffile").addHandler(logging.NullHandler())
    try:
        if (form := image_format(head_of(path))) and form.name in ("HEIC", "JPEG XL"):
            with open_raster(path, limit=math.inf) as raster:
                return raster.pixels
        with tifffile.TiffFile(path) as tiff:
            return int(tiff.pages.first.size)
    except Exception:
        return 0
