"""What the public functions take as an image, and how they warn."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from embnorm_cli.errors import InputError, naming
from embnorm_cli.files.formats.npy import array_raster
from embnorm_cli.files.stacks import split
from embnorm_cli.options import require_choice, require_whole
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Job, Request
from embnorm_cli.run.scenes import open_single
from embnorm_cli.scene import Scene
from embnorm_cli.scorer import Scorer
from embnorm_cli.settings import PARAMETERS
from embnorm_cli.support.monitor import Monitor

Indices = int | range | slice | str
Where = str | os.PathLike[str]
P = ParamSpec("P")
T = TypeVar("T")


def public(function: Callable[P, T]) -> Callable[P, T]:
    """Have its messages name parameters and not flags, and tell one who has used a flag's name."""

    @wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        for word in options:
            if (name := PARAMETERS.get(f"--{word.replace('_', '-')}", word)) != word:
                raise TypeError(f"{function.__name__}() calls {word} '{name}'. Use that name.")
        with naming(PARAMETERS):
            return function(*arguments, **options)

    return call


@contextmanager
def opened(image: ArrayLike | Where, scorer: Scorer, monitor: Monitor) -> Iterator[Scene]:
    """The scene of an array or of a file. An error about a file names it."""
    settings = scorer.settings
    if isinstance(image, str | os.PathLike):
        try:
            job = Job(Input(Path(image)), scorer, Request(streamed=False))
            with open_single(job, monitor) as scene:
                yield scene
        except InputError as error:
            raise error.about(image) from None
    else:
        raster = array_raster(np.asanyarray(image), settings.stack)
        (part,) = split(raster, settings.stack, settings.channel)
        yield scorer.prepare(part.load(), monitor)


def require_options(stack: str | None, threads: int | None) -> None:
    """Refuse what only the command can do, and what `Settings` does not check."""
    if stack is not None:
        require_choice("--stack", stack, ("traces", "bands"))
    if threads is not None:
        require_whole("--threads", threads, 1)


@contextmanager
def warning_afterwards() -> Iterator[Monitor]:
    """Warnings may come from any thread, and are to point at the user's own call."""
    heard: list[str] = []
    yield Monitor(warn=heard.append)
    for text in heard:
        warnings.warn(text, stacklevel=5)
