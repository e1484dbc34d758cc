"""A model: a bank, its threshold, and what the fit found. And a heatmap by it."""

from dataclasses import dataclass
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from embnorm_cli.network.tokens import Network, network
from embnorm_cli.network.weights import weights_file
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.references.bank import Bank
from embnorm_cli.scorers.references.distances import Maps, nearest
from embnorm_cli.scorers.references.looks import Look
from embnorm_cli.scorers.references.recipe import Recipe
from embnorm_cli.scorers.references.stage import Staged
from embnorm_cli.scorers.references.tolerance import fused
from embnorm_cli.scorers.scorer import Resources
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Floats
from embnorm_cli.support.machine import usable_cores
from embnorm_cli.support.monitor import Monitor


class Findings(NamedTuple):
    """What the fit found, for a person.

    rate : the false-alarm rate that the threshold keeps on images like those that were used;
        None with a single one.
    scores : of those images, each as if it were new; rising, and thinned if there are many.
    weakest_spot : the width in pixels of the smallest planted spot that is caught, if any is.
    """

    images: int
    copies: int
    set_aside: list[str]
    rate: float | None
    scores: list[float]
    weakest_spot: int | None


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

    def compare(self, scene: Scene, resources: Resources) -> Comparison:
        """Score a scene from which nothing has been left out yet."""
        bank = self.bank
        network = load_network(bank.recipe, resources)
        with threadpool_limits(1, "blas"):
            staged = bank.stage.prepare(scene)
            look = bank.look(staged.pixels, network)
            distances = bank.distances(look)
            grid = fused(nearest(distances, bank.recipe.measures), bank.tolerances)
        self._warn(scene, staged, resources.monitor)
        return Comparison(staged, look, distances, bank.stage.heatmap(grid, scene, staged))

    def _warn(self, scene: Scene, staged: Staged, monitor: Monitor) -> None:
        stage = self.bank.stage
        (height, width), (rows, columns) = scene.shape, stage.canvas.shape
        if self.one_size and scene.shape != stage.canvas.shape:
            monitor.warn(
                f"it is {width}x{height} and the references are {columns}x{rows}, "
                "so it was judged as if scaled to their size."
            )
        if scene.pixels.dtype.name not in self.types:
            monitor.warn(
                f"its pixels are {scene.pixels.dtype.name} and the references' are "
                f"{self.types[0]}. Check that both are on one scale."
            )
        if staged.holes > 0.01 and stage.forgives(staged.holes):
            monitor.warn(f"{staged.holes:.0%} of it holds no data, and was not judged.")


def load_network(recipe: Recipe, resources: Resources) -> Network:
    """The network of the recipe."""
    weights = weights_file(resources.weights, resources.monitor)
    return network(weights, recipe.tokens.layers, usable_cores(resources.threads))
