"""A model: a bank, its threshold, and what the fit found. And a heatmap by it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from embnorm_cli.errors import InputError
from embnorm_cli.network.tokens import Network, network
from embnorm_cli.network.weights import weights_file
from embnorm_cli.parts.bank import Bank
from embnorm_cli.parts.distances import Maps
from embnorm_cli.parts.looks import LAYERS, Look
from embnorm_cli.parts.recipe import Recipe
from embnorm_cli.parts.stage import Stage, Staged
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Floats
from embnorm_cli.support.machine import Resources, usable_cores

# Colours are stored in 16 bits, and another processor may round them otherwise.
_SAME = 2e-3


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
