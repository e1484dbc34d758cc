"""S of one scene: views → graphs → heatmap."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from embnorm_cli.errors import InputError
from embnorm_cli.options import spell_indices
from embnorm_cli.presets.memory import require_memory
from embnorm_cli.presets.preset import Layer, Preset
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings, patch_views
from embnorm_cli.spectral.norm import Embedding, Solver, embed_points
from embnorm_cli.support.arrays import Floats, Mask, odd, strips
from embnorm_cli.support.machine import usable_cores
from embnorm_cli.support.monitor import SILENT, Monitor
from embnorm_cli.support.threads import Mapper, workers
from embnorm_cli.views.sampling import FEWEST_POINTS, Sampling, Sheet
from embnorm_cli.views.spreading import spreader
from embnorm_cli.views.view import Source

# This many pixels tell a heatmap's median.
_SAMPLE_FOR_MEDIAN = 300_000


class TooLittleError(InputError):
    """The scene gives too few points for a graph."""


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


def solve(
    scene: Scene,
    preset: Preset,
    settings: Settings,
    count: int,
    *,
    threads: int | None,
    weights: Path | None = None,
    monitor: Monitor = SILENT,
) -> list[Solved]:
    """Build each view's graphs, and find their first `count` eigenvectors."""
    indices, cores = settings.indices(preset), usable_cores(threads)
    require_memory(scene, preset, count)
    # With BLAS on one thread, sums do not depend on how many threads share the work.
    with threadpool_limits(1, "blas"), workers(cores) as each:
        views = _described(Source(scene, cores, weights), preset, indices.stop, each)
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
    return fuse(scene, preset, solved, grids, threads)


def fuse(
    scene: Scene,
    preset: Preset,
    solved: Sequence[Solved],
    grids: Sequence[Floats],
    threads: int | None,
) -> Floats:
    """Spread each view's grid of scores over the pixels, and combine them."""
    layers = [
        (spreader(one.sampling, grid, scene.shape), one.layer.view.exponent)
        for one, grid in zip(solved, grids, strict=True)
    ]
    averaged = [spread for spread, exponent in layers if not exponent]
    heatmap = np.empty(scene.shape, np.float32)

    def fill(rows: slice) -> None:
        total = sum(spread(rows) ** preset.order for spread in averaged)
        heatmap[rows] = (total / len(averaged)) ** (1 / preset.order) if averaged else 1
        for spread, exponent in layers:
            if exponent:
                heatmap[rows] *= spread(rows) ** exponent

    if scene.is_blank():  # Exactly level, where spreading would leave rounding errors.
        heatmap[:] = 1 if preset.relative else np.nanmax(grids[0])
    else:
        with workers(usable_cores(threads)) as each:
            list(each(fill, strips(heatmap, 1 << 18)))
    return finished(heatmap, scene.valid, preset)


def finished(heatmap: Floats, valid: Mask, preset: Preset) -> Floats:
    """In place: NaN where not `valid`, and with a median of 1 if the preset is relative."""
    if preset.relative:
        step = odd(1 + heatmap.size // _SAMPLE_FOR_MEDIAN)
        heatmap /= _ordinary(heatmap[valid][::step])
    heatmap[~valid] = np.nan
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
        raise TooLittleError(
            "the valid pixels hold too few whole patches to compare. "
            "Use a larger image, ignore less, or lower --patch-size."
        )
    if indices.stop >= most:
        finer = (
            ", or a smaller --stride"
            if any((v.stride or 1) > 1 for v in patch_views(preset))
            else ""
        )
        raise TooLittleError(
            f"--I {spell_indices(indices)} needs a graph of more than {indices.stop} points, and "
            f"this image gives {most}. Use --I {most - 1} or less{finer}."
        )
