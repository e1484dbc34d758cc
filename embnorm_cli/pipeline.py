"""The order of the stages: scene → views → graphs → S → heatmap → mask and regions."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from embnorm_cli.decision.regions import (
    Region,
    above,
    label_connected,
    label_split,
    quantile_threshold,
    rank_regions,
)
from embnorm_cli.errors import InputError
from embnorm_cli.presets.memory import require_memory
from embnorm_cli.presets.preset import QUANTILE, Layer, Preset
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings, patch_views, spell_indices
from embnorm_cli.spectral.norm import Embedding, Solver, embed_points
from embnorm_cli.support.arrays import Floats, Integers, Mask, odd, strips
from embnorm_cli.support.machine import usable_cores
from embnorm_cli.support.monitor import SILENT, Monitor
from embnorm_cli.support.threads import Mapper, workers
from embnorm_cli.views.sampling import FEWEST_POINTS, Sampling, Sheet
from embnorm_cli.views.spreading import spreader
from embnorm_cli.views.view import Source

if TYPE_CHECKING:
    from embnorm_cli.references.model import Fitted

# This many pixels tell a heatmap's median.
_SAMPLE_FOR_MEDIAN = 300_000


@dataclass(frozen=True, eq=False)
class Detection:
    """What `detect` found. The arrays have the image's height and width.

    heatmap : float32; NaN where a pixel was left out.
    mask : True where the heatmap is strictly above `threshold`.
    labels : 1 in the first of `regions`, 2 in the second and so on; 0 elsewhere.
    regions : the parts of the mask, strongest first.
    score : the heatmap's maximum.
    settings : as in the command's JSON.
    """

    heatmap: Floats = field(repr=False)
    mask: Mask = field(repr=False)
    labels: Integers = field(repr=False)
    regions: list[Region]
    score: float
    threshold: float
    settings: dict[str, Any]


class Solved(NamedTuple):
    """A layer, its points, and the solved graph of each of their sheets."""

    layer: Layer
    sampling: Sampling
    graphs: list[tuple[Sheet, Embedding]]

    def scores(self, indices: range, preset: Preset) -> Floats:
        """S on the view's grid; NaN where there is no point."""
        grid = np.full(self.sampling.valid.shape, np.nan)
        for sheet, embedding in self.graphs:
            norm = embedding.norm(indices, preset.weight, self.layer.graph.rest(indices))
            grid[sheet][self.sampling.valid[sheet]] = (
                norm / _ordinary(norm) if preset.relative else norm
            )
        return grid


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
        from embnorm_cli.references import recipe
        from embnorm_cli.references.model import load_network

        network = load_network(weights, usable_cores(threads), monitor)
        heatmap = model.compare(scene, network, monitor).heatmap
        described = settings.describe_without_graph(recipe.NAME, settings.quantile or QUANTILE)
    else:
        preset = settings.recipe(scene.kind)
        indices = settings.indices(preset)
        solved = solve(scene, preset, settings, indices.stop, threads=threads, monitor=monitor)
        heatmap = heatmap_of(scene, preset, solved, indices, threads=threads)
        described = settings.describe(preset, search_used(solved))
    return decide(scene, heatmap, settings, described)


def decide(
    scene: Scene, heatmap: Floats, settings: Settings, described: dict[str, Any]
) -> Detection:
    """Cut the mask, and rank its regions."""
    threshold = settings.threshold or quantile_threshold(heatmap, described["quantile"])
    mask = above(heatmap, threshold)
    labels = label_split(mask, heatmap) if scene.kind == "movie" else label_connected(mask)
    regions, labels = rank_regions(heatmap, labels, settings.min_area)
    if len(regions) > settings.max_regions:
        labels[labels > settings.max_regions] = 0
    score = float(np.nanmax(heatmap))
    return Detection(
        heatmap, mask, labels, regions[: settings.max_regions], score, threshold, described
    )


def solve(
    scene: Scene,
    preset: Preset,
    settings: Settings,
    count: int,
    *,
    threads: int | None,
    monitor: Monitor = SILENT,
) -> list[Solved]:
    """Build each view's graphs, and find their first `count` eigenvectors."""
    indices, cores = settings.indices(preset), usable_cores(threads)
    require_memory(scene, preset, count)
    # With BLAS on one thread, sums do not depend on how many threads share the work.
    with threadpool_limits(1, "blas"), workers(cores) as each:
        views = _described(Source(scene, cores), preset, indices.stop, each)
        tasks = [(view, sheet) for view in views for sheet in view.sampling.sheets()]
        sizes = [int(view.sampling.valid[sheet].sum()) for view, sheet in tasks]
        _require_points(max(sizes, default=0), indices, preset)
        fewest = min(FEWEST_POINTS, max(sizes))
        tasks = [task for task, size in zip(tasks, sizes, strict=True) if size >= fewest]
        solver = Solver(count, settings.neighbors, settings.seed, cores, monitor)
        if tasks[1:]:  # Then the graphs run side by side, and each is one step of progress.
            solver = replace(solver, threads=1, monitor=Monitor(note=monitor.note))

        def embed(task: tuple[Solved, Sheet]) -> Embedding:
            view, sheet = task
            return embed_points(view.sampling.points(sheet), view.layer.graph, solver)

        for done, embedding in enumerate(each(embed, tasks)):
            view, sheet = tasks[done]
            view.graphs.append((sheet, embedding))
            monitor.progress(done + 1, len(tasks))
    return [view for view in views if view.graphs]


def _described(source: Source, preset: Preset, eigenvectors: int, each: Mapper) -> list[Solved]:
    """The layers that have room in the scene, with their points and no graph yet."""
    # A graph needs more points than eigenvectors, so a small one grows, up to the largest.
    enough = min(2 * eigenvectors, max(view.points or 0 for view, _ in preset.layers))

    def describe(layer: Layer) -> Solved | None:
        view = replace(layer.view, points=layer.view.points and max(layer.view.points, enough))
        sampling = view.describe(source)
        return Solved(layer, sampling, []) if sampling else None

    # Frames must be read by the thread that opened the file.
    made = map(describe, preset.layers) if source.scene.movie else each(describe, preset.layers)
    return [view for view in made if view]


def heatmap_of(
    scene: Scene,
    preset: Preset,
    solved: Sequence[Solved],
    indices: range,
    *,
    threads: int | None = None,
) -> Floats:
    """S of all views at every pixel."""
    grids = [view.scores(indices, preset) for view in solved]
    return fuse(scene, preset, [view.sampling for view in solved], grids, threads)


def fuse(
    scene: Scene,
    preset: Preset,
    samplings: Sequence[Sampling],
    grids: Sequence[Floats],
    threads: int | None,
) -> Floats:
    """Spread each view's grid of scores over the pixels, and take their mean."""
    layers = [spreader(*view, scene.shape) for view in zip(samplings, grids, strict=True)]
    heatmap = np.empty(scene.shape, np.float32)

    def fill(rows: slice) -> None:
        heatmap[rows] = sum(layer(rows) for layer in layers) / len(layers)

    if scene.is_blank():  # Exactly level, where spreading would leave rounding errors.
        heatmap[:] = 1 if preset.relative else np.nanmax(grids[0])
    else:
        with workers(usable_cores(threads)) as each:
            list(each(fill, strips(heatmap, 1 << 18)))
    if preset.relative:
        step = odd(1 + heatmap.size // _SAMPLE_FOR_MEDIAN)
        heatmap /= _ordinary(heatmap[scene.valid][::step])
    heatmap[~scene.valid] = np.nan
    return heatmap


def search_used(solved: Sequence[Solved]) -> str:
    """Either "exact", or "pynndescent" if that built any of the graphs."""
    searches = {embedding.search for view in solved for _, embedding in view.graphs}
    return "pynndescent" if "pynndescent" in searches else "exact"


def _ordinary(scores: Floats) -> float:
    """The median, unless it is next to nothing: a range of eigenvectors can miss most points."""
    return max(float(np.median(scores)), 1e-9 * float(np.abs(scores).max())) or 1.0


def _require_points(most: int, indices: range, preset: Preset) -> None:
    if most < 2:
        raise InputError(
            "the valid pixels hold too few whole patches to compare. "
            "Use a larger image, ignore less, or lower --patch-size."
        )
    if indices.stop >= most:
        finer = (
            ", or a smaller --stride"
            if any((v.stride or 1) > 1 for v in patch_views(preset))
            else ""
        )
        raise InputError(
            f"--I {spell_indices(indices)} needs a graph of more than {indices.stop} points, and "
            f"this image gives {most}. Use --I {most - 1} or less{finer}."
        )
