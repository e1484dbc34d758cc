"""Read many images, and bring them onto one stage and one set of axes."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.network.tokens import Network
from embnorm_cli.parts.axes import TokenAxes, token_axes
from embnorm_cli.parts.bank import Member, picture_of
from embnorm_cli.parts.looks import Look, colours_of, tokens_of
from embnorm_cli.parts.stage import Stage, require_still
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import spaced
from embnorm_cli.support.machine import Mapper
from embnorm_cli.support.monitor import Monitor

T = TypeVar("T")
# Readers silence warnings for the whole process, which threads cannot do side by side.
_READING = threading.Lock()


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
    """forms : the distinct (height, width, type) of the images."""

    stage: Stage
    axes: TokenAxes
    members: list[Member]
    forms: set[tuple[int, int, str]]


def gather(
    references: Sequence[Reference], stage: Stage, network: Network, each: Mapper, monitor: Monitor
) -> Gathered:
    """Run the network once on each reference. Only a few are held at full width."""
    forms, recipe = set(), stage.recipe

    def seen(index: int, axes: TokenAxes | None = None) -> Member:
        with references[index].opened() as scene:
            forms.add(form_of(scene))
            pixels = stage.prepare(scene).pixels
        tokens = tokens_of(pixels, network, recipe.tokens)
        look = Look(
            axes.apply(tokens) if axes else tokens.astype(np.float16), colours_of(pixels, recipe)
        )
        return Member(references[index].name, look, picture_of(pixels))

    members: dict[int, Member] = {}

    def see(indices: Sequence[int], axes: TokenAxes | None = None) -> None:
        for index, member in zip(indices, each(lambda i: seen(i, axes), indices), strict=True):
            members[index] = member
            monitor.progress(len(members), len(references))

    order = range(len(references))
    see(_sample_for_axes(order, stage))
    axes = token_axes(
        [member.look.tokens for member in members.values()],
        recipe.tokens.dims,
        recipe.tokens.whitening,
    )
    for index, (name, (tokens, colours), picture) in members.items():
        members[index] = Member(name, Look(axes.apply(tokens), colours), picture)
    see([index for index in order if index not in members], axes)
    return Gathered(stage, axes, [members[index] for index in order], forms)


def _sample_for_axes(items: Sequence[T], stage: Stage) -> list[T]:
    """As many as can be held at the network's full width."""
    rule = stage.recipe.tokens
    return spaced(items, min(rule.sample, rule.sample_pixels // math.prod(stage.size)))


def form_of(scene: Scene) -> tuple[int, int, str]:
    """Its height, its width and the type of its pixels."""
    return (*scene.shape, scene.pixels.dtype.name)
