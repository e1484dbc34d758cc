"""What the public functions take as an image, and how they warn."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from embnorm_cli.errors import InputError
from embnorm_cli.jobs.discover import Input
from embnorm_cli.jobs.job import Job, Request
from embnorm_cli.jobs.scenes import open_single
from embnorm_cli.readers.formats.npy import array_raster
from embnorm_cli.readers.placement import Placement
from embnorm_cli.readers.stacks import split
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.scorer import Scorer
from embnorm_cli.support.checks import require_choice, require_whole
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.spelling import in_python

Indices = int | range | slice | str
Where = str | os.PathLike[str]


@contextmanager
def opened(
    image: ArrayLike | Where, scorer: Scorer, monitor: Monitor
) -> Iterator[tuple[Scene, Placement]]:
    """The scene of an array or of a file. An error about a file names it."""
    settings = scorer.settings
    if isinstance(image, str | os.PathLike):
        try:
            job = Job(Input(Path(image)), scorer, Request(streamed=False))
            with open_single(job, monitor) as both:
                yield both
        except InputError as error:
            raise InputError(f"{image}: {error}") from None
    else:
        raster = array_raster(np.asanyarray(image), settings.stack)
        (part,) = split(raster, settings.stack, settings.channel)
        yield scorer.prepare(part.load(), monitor), Placement()


def require_options(stack: str | None, threads: int | None) -> None:
    """Refuse what only the command can do, and what `Settings` does not check."""
    if stack is not None:
        require_choice("stack", stack, ("traces", "bands"))
    if threads is not None:
        require_whole("threads", threads, 1)


@contextmanager
def warning_afterwards() -> Iterator[Monitor]:
    """Warnings may come from any thread, and are to point at the user's own call."""
    heard: list[str] = []
    yield Monitor(warn=heard.append)
    for text in heard:
        warnings.warn(in_python(text), stacklevel=5)
