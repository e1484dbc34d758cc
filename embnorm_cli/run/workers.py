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
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from pathlib import Path

from PIL import Image

from embnorm_cli.files.signatures import head_of, image_format
from embnorm_cli.reports.record import Outcome
from embnorm_cli.run.audit import files_of, sha256_of
from embnorm_cli.run.job import Job, Work, loaded
from embnorm_cli.support.machine import usable_cores, usable_memory
from embnorm_cli.support.monitor import Monitor

_GRACE_SECONDS = 5
_FEWER_JOBS = "Lower --jobs, and run again with --resume."
# Windows waits for at most 63 handles at once.
_MOST_WORKERS = 60 if sys.platform == "win32" else sys.maxsize
# A worker's libraries; a pixel with its heatmap, mask and overlay; and a value as it is read.
_BASE, _PER_PIXEL, _PER_VALUE = 600e6, 14, 4
# What a byte of the file may become, where frames or bands hide behind the first page.
_PER_BYTE = 20
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "WEBP", "GIF", "PPM", "AVIF", "JPEG2000")


def run_in_workers(work: Work, jobs: Sequence[Job], monitor: Monitor) -> Iterator[list[Outcome]]:
    """Yield the outcomes of each job, in order."""
    count = min(jobs[0].request.jobs or default_workers(jobs), len(jobs), _MOST_WORKERS)
    threads = min(max(1, usable_cores() // count), usable_cores(jobs[0].request.threads))
    waiting = deque(enumerate(jobs))
    busy: dict[Connection, tuple[Worker, int]] = {}
    idle: list[Worker] = []
    finished: dict[int, list[Outcome]] = {}
    shown = 0
    try:
        while shown < len(jobs):
            while waiting and len(busy) < count:
                index, job = waiting.popleft()
                worker = idle.pop() if idle else Worker(work)
                busy[worker.pipe] = worker, index
                with suppress(OSError):  # A dead worker shows when its pipe is read.
                    worker.pipe.send(replace(job, request=replace(job.request, threads=threads)))
            while shown in finished:
                yield finished.pop(shown)
                shown += 1
            monitor.progress(shown + len(finished), len(jobs))
            ready = wait(list(busy)) if busy else []
            for pipe in [pipe for pipe in busy if pipe in ready]:
                worker, index = busy[pipe]
                message = worker.receive(jobs[index])
                if isinstance(message, str):
                    monitor.about(jobs[index].source.path).note(message)
                    continue
                finished[index] = message
                del busy[pipe]
                if not pipe.closed:
                    idle.append(worker)
    finally:
        for worker in [*idle, *(worker for worker, _ in busy.values())]:
            worker.stop()


def default_workers(jobs: Sequence[Job]) -> int:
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
    """A process that does `work` on each job in its pipe. `way_out` is the advice on a crash."""

    def __init__(self, work: Work, way_out: str = _FEWER_JOBS) -> None:
        self._way_out = way_out
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(work, theirs), daemon=True)
        with _ctrl_c_held_back():
            self.process.start()
        theirs.close()

    def receive(self, job: Job) -> str | list[Outcome]:
        """A note, or the job's outcomes."""
        try:
            message: str | list[Outcome] = self.pipe.recv()
        except (EOFError, OSError):
            self.stop()
            text = (
                f"its worker process was killed or crashed (status {self.process.exitcode}), "
                f"perhaps for lack of memory. {self._way_out}"
            )
            failure = job.failure(text)
            if job.request.wanted.audited:
                failure.record["sha256"] = sha256_of(files_of(job))
            return [failure]
        return message

    def stop(self) -> None:
        self.pipe.close()
        self.process.terminate()
        self.process.join(_GRACE_SECONDS)
        self.process.kill()  # It may be stuck inside a library.
        self.process.join()


def _serve(work: Work, pipe: Connection) -> None:
    def leave(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

    lock = threading.Lock()

    def send(message: object) -> None:
        with lock:
            pipe.send(message)

    # Ending by an exception lets half-written drafts be removed.
    signal.signal(signal.SIGTERM, leave)
    threading.Thread(target=follow_parent, daemon=True).start()
    status = 2
    try:
        while True:
            send(loaded(work)(pipe.recv(), Monitor(note=send)))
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
            with (
                warnings.catch_warnings(action="ignore"),
                Image.open(path, formats=_FORMATS) as image,
            ):
                decoded = (
                    image.width * image.height * (_PER_PIXEL + _PER_VALUE * len(image.getbands()))
                )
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
