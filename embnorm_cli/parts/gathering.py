"""Read many images, and bring them onto one stage and one set of axes."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.network.tokens import Network
from embnorm_cli.parts.looks import Look, TokenAxes, colours_of, token_axes, tokens_of
from embnorm_cli.parts.model import Member, picture_of
from embnorm_cli.parts.stage import Stage, require_still
from embnorm_cli.run.discover import natural_order
from embnorm_cli.run.job import Job
from embnorm_cli.run.scenes import open_parts
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import spaced
from embnorm_cli.support.machine import Mapper
from embnorm_cli.support.monitor import SILENT, Monitor

# Readers silence warnings for the whole process, which threads cannot do side by side.
_READING = threading.Lock()
# At most so many references, and so many pixels, are held at the network's full width.
SAMPLE, _SAMPLE_PIXELS = 24, 6_000_000


class Reference(NamedTuple):
    """name : as a model stores it; label : as messages give it."""

    name: str
    label: str
    load: Callable[[], Scene]
    part: str = ""
    files: Sequence[Path] = ()

    @contextmanager
    def opened(self) -> Iterator[Scene]:
        """Its scene. An error on the way names it."""
        try:
            with _READING:
                scene = self.load()
            require_still(scene)
            yield scene
        except InputError as error:
            raise error.about(self.label) from None


class Gathered(NamedTuple):
    """forms : the distinct (height, width, type, JPEG step) of the images."""

    stage: Stage
    axes: TokenAxes
    members: list[Member]
    forms: set[tuple[int, int, str, float]]


def gather(
    references: Sequence[Reference], stage: Stage, network: Network, each: Mapper, monitor: Monitor
) -> Gathered:
    """Run the network once on each reference. Only a few are held at full width."""
    forms = set()

    def seen(index: int, axes: TokenAxes | None = None) -> Member:
        with references[index].opened() as scene:
            forms.add((*scene.shape, scene.pixels.dtype.name, scene.jpeg_step))
            pixels = stage.prepare(scene).pixels
        tokens = tokens_of(pixels, network)
        look = Look(axes.apply(tokens) if axes else tokens.astype(np.float16), colours_of(pixels))
        return Member(references[index].name, look, picture_of(pixels))

    members: dict[int, Member] = {}

    def see(indices: Sequence[int], axes: TokenAxes | None = None) -> None:
        for index, member in zip(indices, each(lambda i: seen(i, axes), indices), strict=True):
            members[index] = member
            monitor.progress(len(members), len(references))

    order = range(len(references))
    see(spaced(order, min(SAMPLE, _SAMPLE_PIXELS // math.prod(stage.size))))
    axes = token_axes([member.look.tokens for member in members.values()], stage.recipe.dims)
    for index, (name, (tokens, colours), picture) in members.items():
        members[index] = Member(name, Look(axes.apply(tokens), colours), picture)
    see([index for index in order if index not in members], axes)
    return Gathered(stage, axes, [members[index] for index in order], forms)


def references_in(jobs: Sequence[Job], monitor: Monitor) -> list[Reference]:
    """Every scene of these files, by name, so that their order on the command line is no matter."""
    references = []
    for job in jobs:
        source = job.source
        try:
            with open_parts(job, Monitor(warn=monitor.warn).about(source.path)) as (parts, _):
                slices = [part.name for part in parts]
        except InputError as error:
            raise error.about(source.path) from None
        for index, part in enumerate(slices):
            name = label_of((source.folder / source.path.name).as_posix(), part)
            label, files = label_of(source.path, part), source.frames or (source.path,)
            references.append(Reference(name, label, partial(_load, job, index), part, files))
    return sorted(references, key=lambda one: (natural_order(one.name), one.label))


def label_of(name: object, part: str) -> str:
    """Such as "stack.tif [z003]"."""
    return f"{name} [{part}]" if part else str(name)


def _load(job: Job, index: int) -> Scene:
    with open_parts(job, SILENT) as (parts, _):
        return parts[index].load()
