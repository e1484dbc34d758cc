"""A model: the bank of references, its threshold and what the fit found; and a heatmap by it."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from PIL import Image
from threadpoolctl import threadpool_limits

from embnorm_cli.errors import InputError
from embnorm_cli.image.views.canvas import as_colour
from embnorm_cli.network.tokens import Network, network
from embnorm_cli.network.weights import weights_file
from embnorm_cli.parts.distances import Maps, distances, nearest
from embnorm_cli.parts.looks import LAYERS, Look, TokenAxes, colours_of, tokens_of
from embnorm_cli.parts.recipe import Recipe
from embnorm_cli.parts.stage import Stage, Staged
from embnorm_cli.parts.tolerance import fused
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Array, Floats, in_8_bits
from embnorm_cli.support.machine import Resources, usable_cores

# Colours are stored in 16 bits, and another processor may round them otherwise.
_SAME = 2e-3


class Member(NamedTuple):
    """A reference in the bank. `picture` is its copy as a JPEG, to show to a person."""

    name: str
    look: Look
    picture: bytes

    def shown(self) -> Array:
        """The picture as 8-bit RGB."""
        return np.asarray(Image.open(io.BytesIO(self.picture), formats=["JPEG"]).convert("RGB"))


@dataclass(frozen=True, eq=False)
class Bank:
    """All that a score depends on."""

    stage: Stage
    axes: TokenAxes
    members: Sequence[Member]
    tolerances: Maps

    @property
    def recipe(self) -> Recipe:
        return self.stage.recipe

    def look(self, pixels: Floats, network: Network) -> Look:
        """What is compared of a prepared copy."""
        return Look(self.axes.apply(tokens_of(pixels, network)), colours_of(pixels))

    def distances(self, look: Look) -> Maps:
        """To each member: (members, rows, columns) for each measure."""
        looks = [member.look for member in self.members]
        return distances(look, looks, self.axes.step, self.recipe.measures)[0]

    def scores(self, look: Look) -> Floats:
        """The score on the fine grid."""
        return self.fused(self.distances(look))

    def fused(self, to_members: Maps) -> Floats:
        """The same, from the `distances`."""
        return fused(nearest(to_members, self.recipe.measures), self.tolerances, self.recipe)


def picture_of(pixels: Floats) -> bytes:
    """A prepared copy as a JPEG."""
    file = io.BytesIO()
    shown = in_8_bits(as_colour(pixels))
    Image.fromarray(shown).save(file, "JPEG", quality=75)
    return file.getvalue()


class Findings(NamedTuple):
    """What the fit found, for a person.

    rate : the false-alarm rate that the threshold keeps on images like those that were used;
        None with a single one.
    scores : of those images, each as if it were new; rising, and thinned if there are many.
    weakest_spot : the width in pixels of the smallest planted faint spot that is caught, if any.
    weakest_blot : where none is, the same for a strong one.
    added : how many of the images were marked false.
    """

    images: int
    copies: int
    set_aside: list[str]
    rate: float | None
    scores: list[float]
    weakest_spot: int | None
    weakest_blot: int | None = None
    added: int = 0


class Comparison(NamedTuple):
    """One scene against a bank. `distances` are to each of its members."""

    staged: Staged
    look: Look
    distances: Maps
    heatmap: Floats


@dataclass(frozen=True, eq=False)
class Model:
    """What `fit` learns.

    reading : the options with which the references were read, and with which images must be.
    one_size : whether all references had the canvas's shape; types : of their pixels.
    """

    bank: Bank
    reading: Settings
    threshold: float
    one_size: bool
    types: list[str]
    findings: Findings

    def compare(self, scene: Scene, resources: Resources, gate: float | None = None) -> Comparison:
        """Score a prepared scene. `gate` is the user's threshold, if that is not the model's."""
        bank = self.bank
        network = load_network(bank.recipe, resources)
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
            staged = bank.stage.prepare(scene)
            look = bank.look(staged.pixels, network)
            distances = bank.distances(look)
            grid = bank.fused(distances)
        if not np.isfinite(grid).all():
            raise InputError(
                "the model gives it a score that is not a number, so the model is damaged",
                "Restore it, or run `embnorm fit` again.",
            )
        for doubt in (*self._doubts(scene, look, staged), *staged.warnings):
            resources.monitor.warn(doubt)
        heatmap = bank.stage.heatmap(grid, staged, max(gate or 0, self.threshold))
        return Comparison(staged, look, distances, heatmap)

    def _doubts(self, scene: Scene, look: Look, staged: Staged) -> Iterator[str]:
        if self.one_size and scene.shape != self.bank.stage.canvas.shape and not staged.relaid:
            yield other_size(scene, self.bank.stage, "the references")
        if scene.pixels.dtype.name not in self.types:
            yield (
                f"its pixels are {scene.pixels.dtype.name} and the references' are "
                f"{self.types[0]}. Check that both are on one scale."
            )
        own = look.colours.astype(np.float32)
        same = [m.name for m in self.bank.members if np.abs(m.look.colours - own).max() < _SAME]
        # Of a renderer that repeats itself, every clean picture is a reference.
        if len(same) == 1 and not staged.relaid:
            yield f"it is the reference {same[0]} itself, so passing proves nothing."


def other_size(scene: Scene, stage: Stage, others: str) -> str:
    """The warning for a scene that has not the usual size."""
    (height, width), (rows, columns) = scene.shape, stage.canvas.shape
    return (
        f"it is {width}x{height} and {others} are {columns}x{rows}, "
        "so it was judged as if scaled to their size."
    )


def load_network(recipe: Recipe, resources: Resources) -> Network:
    """The network of the recipe."""
    weights = weights_file(resources.weights, resources.monitor)
    return network(weights, LAYERS, usable_cores(resources.threads), recipe.integers)
