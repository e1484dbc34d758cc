"""The order of the stages: scene → cleaning → scores → heatmap → mask and regions."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from embnorm_cli.cleaning.clean import cleaned
from embnorm_cli.decision.regions import (
    Region,
    above,
    label_connected,
    label_split,
    quantile_threshold,
    rank_regions,
)
from embnorm_cli.network.weights import weights_file
from embnorm_cli.presets import LEARNED
from embnorm_cli.presets.preset import QUANTILE
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.alone.movies import motion
from embnorm_cli.scorers.alone.windows import score
from embnorm_cli.settings import Settings
from embnorm_cli.sonar.water import without_water
from embnorm_cli.support.arrays import Floats, Integers, Mask
from embnorm_cli.support.machine import usable_cores
from embnorm_cli.support.monitor import SILENT, Monitor

if TYPE_CHECKING:
    from embnorm_cli.scorers.references.model import Fitted


@dataclass(frozen=True, eq=False)
class Detection:
    """A heatmap, and what was decided from it. `embnorm_cli.Detection` describes the fields."""

    heatmap: Floats = field(repr=False)
    mask: Mask = field(repr=False)
    labels: Integers = field(repr=False)
    regions: list[Region]
    score: float
    threshold: float
    settings: dict[str, Any]


def prepare(
    scene: Scene,
    settings: Settings,
    ignore: Mask | None,
    monitor: Monitor,
    *,
    compared: bool = False,
) -> Scene:
    """The scene without what does not count.

    One that is `compared` with references keeps its ignored pixels until it has been aligned.
    """
    scene = scene.without(None, ()) if compared else scene.without(ignore, settings.ignore_boxes)
    usual = "none" if compared else settings.recipe(scene.kind).nodata
    nodata = usual if settings.nodata is None else settings.nodata
    if settings.ignore_water:
        scene = without_water(scene, monitor).without(None, ())
    return cleaned(scene, nodata, settings.despeckle, monitor)


def require_weights(settings: Settings, weights: Path | None, monitor: Monitor) -> None:
    """Fetch the weights of a preset that needs them, where the user hears of it."""
    if settings.preset in LEARNED:
        weights_file(weights, monitor)


def detect_scene(
    scene: Scene,
    settings: Settings,
    *,
    model: "Fitted | None" = None,
    weights: Path | None = None,
    threads: int | None = None,
    monitor: Monitor = SILENT,
) -> Detection:
    """Run every stage. The result does not depend on `threads`, unless pynndescent runs.

    With a `model`, the scene is compared with its references, and not with itself.
    """
    if model is not None:
        from embnorm_cli.scorers.references import recipe
        from embnorm_cli.scorers.references.model import load_network

        network = load_network(weights, usable_cores(threads), monitor)
        heatmap = model.compare(scene, network, monitor).heatmap
        described = settings.describe_without_graph(recipe.NAME, settings.quantile or QUANTILE)
    else:
        preset = settings.recipe(scene.kind).for_area(scene.valid.size)
        require_weights(settings, weights, monitor)
        heatmap, search, cells = score(
            scene, preset, settings, threads=threads, weights=weights, monitor=monitor
        )
        described = settings.describe(preset, search)
        if scene.movie and cells is not None and (moved := motion(scene)):
            monitor.warn(
                f"its frames move, by about {moved:.0f} pixels, so edges will pass for cells. "
                "Register the movie first, for example with suite2p or CaImAn."
            )
        if settings.quantile is None and settings.threshold is None:
            return decide(scene, heatmap, settings, described, cells)
    return decide(scene, heatmap, settings, described)


def decide(
    scene: Scene,
    heatmap: Floats,
    settings: Settings,
    described: dict[str, Any],
    cells: Integers | None = None,
) -> Detection:
    """Cut the mask, and rank the regions: the `cells`, or else the mask's parts."""
    threshold = settings.threshold or quantile_threshold(heatmap, described["quantile"])
    mask = above(heatmap, threshold)
    if cells is None:
        cells = label_split(mask, heatmap) if scene.kind == "movie" else label_connected(mask)
    regions, labels = rank_regions(heatmap, cells, settings.min_area)
    if len(regions) > (most := described["max_regions"]):
        labels[labels > most] = 0
    peak = float(np.nanmax(heatmap))
    return Detection(heatmap, mask, labels, regions[:most], peak, threshold, described)
