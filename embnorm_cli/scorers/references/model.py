"""A fitted model: a bank, its threshold, and what the fit found. And a heatmap by it."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from embnorm_cli.network.tokens import Network, network
from embnorm_cli.network.weights import weights_file
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.references import recipe
from embnorm_cli.scorers.references.bank import Bank
from embnorm_cli.scorers.references.distances import Maps, nearest
from embnorm_cli.scorers.references.looks import Look, Staged
from embnorm_cli.scorers.references.tolerance import fused
from embnorm_cli.support.arrays import Floats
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
class Fitted:
    """one_size : whether all references had the canvas's shape; types : of their pixels."""

    bank: Bank
    threshold: float
    one_size: bool
    types: list[str]
    findings: Findings

    def compare(self, scene: Scene, network: Network, monitor: Monitor) -> Comparison:
        """Score a scene from which nothing has been left out yet."""
        bank = self.bank
        with threadpool_limits(1, "blas"):
            staged = bank.stage.prepare(scene)
            look = bank.look(staged.pixels, network)
            distances = bank.distances(look)
            grid = fused(nearest(distances), bank.tolerances)
        self._warn(scene, staged, monitor)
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


def load_network(weights: Path | None, threads: int, monitor: Monitor) -> Network:
    """The network of the recipe."""
    return network(weights_file(weights, monitor), recipe.LAYERS, threads)
