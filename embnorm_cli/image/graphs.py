"""The steps of the method: a scene's points, their solved graphs, and scores back on pixels."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.image.presets import Preset
from embnorm_cli.image.views.copies import Source
from embnorm_cli.image.views.resampling import enlarged
from embnorm_cli.image.views.spreading import spreader
from embnorm_cli.image.views.view import FEWEST_POINTS, Sampling, Sheet, View
from embnorm_cli.options import spell_indices
from embnorm_cli.scene import Scene
from embnorm_cli.spectral.norm import Embedding, Solver, embed_points
from embnorm_cli.support.arrays import Floats, Mask, odd, strips
from embnorm_cli.support.machine import Resources, usable_cores, usable_memory, workers
from embnorm_cli.support.monitor import Monitor

# This many pixels tell a heatmap's median.
_SAMPLE_FOR_MEDIAN = 300_000
# The heatmap, mask, labels, overlay and their encoded files, and the half-size copy.
_BYTES_PER_PIXEL = 22
_ALWAYS_FITS = 2e8
# In a sweep, a column that is hotter than this holds a long object, such as a wreck.
_MOST_OF_A_COLUMN = 8
# The early S sums this part of I. It is held softly under a cap, or a small flaw would get a halo.
_EARLY_PART, _EARLY_CAP = 0.1, 100


class TooLittleError(InputError):
    """The scene gives too few points for a graph."""


class Solved(NamedTuple):
    """A view, its points, and the solved graph of each of their sheets."""

    view: View
    sampling: Sampling
    graphs: list[tuple[Sheet, Embedding]]

    def scores(self, indices: range, preset: Preset) -> Floats:
        """S on the view's grid; NaN where there is no point."""
        grid = np.full(self.sampling.valid.shape, np.nan)
        for sheet, embedding in self.graphs:
            norm = embedding.norm(indices, preset.weight, self.view.graph.rest(indices))
            unit = _ordinary(norm) if preset.relative else 1
            grid[sheet][self.sampling.valid[sheet]] = norm / unit
        if preset.early:
            first = indices[: math.ceil(_EARLY_PART * len(indices))]
            early = self.scores(first, replace(preset, early=0, sweep=False))
            grid += preset.early * (early / (1 + early / _EARLY_CAP) - grid)
        if preset.sweep:
            grid /= np.clip(np.median(np.nan_to_num(grid, nan=1), axis=0), 1, _MOST_OF_A_COLUMN)
        return grid


class Heat(NamedTuple):
    """A heatmap for each index set, and the neighbour search that they took."""

    maps: list[Floats]
    search: str


def solve(scene: Scene, preset: Preset, count: int, resources: Resources) -> list[Solved]:
    """The views that have room in the scene, with the first `count` eigenvectors of each graph."""
    patch = max((view.patch_size for view in preset.patch_views), default=1)
    (height, width), shorter = scene.shape, min(scene.shape)
    if patch > shorter:
        smaller = f", or {spelled('--patch-size', shorter // 2)}" if shorter >= 4 else ""
        raise InputError(
            f"this {width}x{height} image is smaller than a patch of {patch}x{patch} pixels",
            f"Use a larger image{smaller}.",
        )
    _require_memory(scene, preset, count)
    source, monitor = Source(scene, resources, patch), resources.monitor
    # A graph needs more points than eigenvectors, so a small one grows, up to the largest.
    enough = min(2 * preset.indices.stop, max(view.points or 0 for view in preset.views))

    def describe(view: View) -> Solved | None:
        sampling = replace(view, points=view.points and max(view.points, enough)).describe(source)
        return Solved(view, sampling, []) if sampling else None

    # Frames must be read by the thread that opened the file.
    with threadpool_limits(1, "blas"), workers(1 if scene.movie else source.threads) as each:
        views: list[Solved] = [view for view in each(describe, preset.views) if view]
    tasks = [(view, sheet) for view in views for sheet in view.sampling.sheets()]
    sizes = [int(view.sampling.valid[sheet].sum()) for view, sheet in tasks]
    _require_points(max(sizes, default=0), preset)
    fewest = min(FEWEST_POINTS, max(sizes))
    tasks = [task for task, size in zip(tasks, sizes, strict=True) if size >= fewest]
    solver = Solver(count, preset.search, preset.seed, source.threads, monitor)
    if tasks[1:]:  # Then the graphs run side by side, and each is one step of progress.
        solver = replace(solver, threads=1, monitor=Monitor(note=monitor.note))

    def embed(task: tuple[Solved, Sheet]) -> Embedding:
        one, sheet = task
        return embed_points(one.sampling.points(sheet), one.view.graph, solver)

    # With BLAS on one thread, sums do not depend on how many threads share the work.
    with threadpool_limits(1, "blas"), workers(source.threads) as each:
        for done, embedding in enumerate(each(embed, tasks)):
            view, sheet = tasks[done]
            view.graphs.append((sheet, embedding))
            monitor.progress(done + 1, len(tasks))
    return [view for view in views if view.graphs]


def heatmap_of(
    scene: Scene, preset: Preset, solved: Sequence[Solved], indices: range, threads: int | None
) -> Floats:
    """S of all views at every pixel."""
    return fuse(scene, preset, solved, [view.scores(indices, preset) for view in solved], threads)


def fuse(
    scene: Scene,
    preset: Preset,
    solved: Sequence[Solved],
    grids: Sequence[Floats],
    threads: int | None,
) -> Floats:
    """Spread each view's grid of scores over the pixels, combine them, and add the emphasis."""
    blank = scene.is_blank()
    logs = preset.emphasis.logs(scene) if preset.emphasis and not blank else None
    layers = [
        (spreader(one.sampling, grid, scene.shape), one.view.exponent)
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
        if logs is not None:
            heatmap[rows] *= np.exp(enlarged(logs, scene.shape, rows=rows))

    if blank:  # Exactly level, where spreading would leave rounding errors.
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


def _require_points(most: int, preset: Preset) -> None:
    if most < 2:
        raise TooLittleError(
            "the valid pixels hold too few whole patches to compare",
            f"Use a larger image, ignore less, or lower {spelled('--patch-size')}.",
            option="--patch-size",
        )
    if (indices := preset.indices).stop >= most:
        sparse = any((view.stride or 1) > 1 for view in preset.patch_views)
        finer = f", or a smaller {spelled('--stride')}" if sparse else ""
        raise TooLittleError(
            f"{spelled('--I', spell_indices(indices))} needs a graph of more than {indices.stop} "
            f"points, and this image gives {most}",
            f"Use {spelled('--I', most - 1)} or less{finer}.",
            option="--I",
        )


def _require_memory(scene: Scene, preset: Preset, eigenvectors: int) -> None:
    """Compare an estimate of the peak with the memory that this process may use."""
    height, width = scene.shape
    fixed = scene.pixels.nbytes + _BYTES_PER_PIXEL * height * width
    fixed += max(view.footprint(scene).held for view in preset.views)

    def graph_bytes(view: View) -> float:
        """Every point keeps its eigenvectors; a graph being solved needs much more for each."""
        points, dims, _ = view.footprint(scene)
        at_once = min(points, view.points or points)
        working = 16 * dims + 60 * min(view.graph.k, at_once) + 30 * min(eigenvectors, at_once)
        return 4 * min(eigenvectors, at_once) * points + working * at_once

    def needed(stride: int | None = None) -> float:
        views = [replace(one, stride=stride) for one in preset.patch_views] if stride else []
        return fixed + max(map(graph_bytes, views or preset.views))

    if needed() < _ALWAYS_FITS or needed() <= (usable := 0.85 * usable_memory()):
        return
    if fixed >= usable:
        way_out = "Crop or shrink it, or use a machine with more memory"
    elif preset.patch_views:
        wider = next((n for n in range(2, max(height, width)) if needed(n) <= usable), None)
        way_out = f"Lower {spelled('--I')} or {spelled('--k')}"
        way_out = f"Use {spelled('--stride', wider)} or more" if wider else way_out
    else:
        way_out = f"Lower {spelled('--I')}, or crop or shrink it"
    raise InputError(
        f"this {width}x{height} {scene.kind} needs about {math.ceil(needed() / 1e9)} GB "
        f"with the preset {preset.name}, and {usable / 1e9:.1f} GB are usable",
        f"{way_out}.",
    )
