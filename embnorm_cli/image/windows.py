"""S of a scene of any size: in overlapping windows, and again on smaller copies of the whole."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from threadpoolctl import threadpool_limits

from embnorm_cli.image.graphs import (
    Heat,
    TooLittleError,
    finished,
)
from embnorm_cli.image.presets import Preset, Windows
from embnorm_cli.image.views.resampling import enlarged, resampled, units_of
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, Integers, block_maxima, strips
from embnorm_cli.support.machine import Resources, usable_cores, workers
from embnorm_cli.support.monitor import SILENT, Monitor

_REACH_BLOCKS = 8
# From a scene to its heat for each index set.
Heater = Callable[[Scene], list[Floats]]
Method = Callable[[Scene, Preset, Sequence[range], Resources], Heat]


class Span(NamedTuple):
    """One window along one axis. Over all windows, the `weights` of a pixel sum to 1."""

    where: slice
    weights: Floats


def spans(length: int, size: int, overlap: int, slack: float = 1) -> list[Span]:
    """Windows of `size`, evenly spaced; one alone if the length is within `slack` times that."""
    if length <= slack * size:
        return [Span(slice(0, length), np.ones(length, np.float32))]
    count = math.ceil((length - overlap) / (size - overlap))
    starts = np.linspace(0, length - size, count).round().astype(int).tolist()
    # A window knows least at its edge, so its weight starts flat there.
    inward = np.minimum(np.arange(size), np.arange(size)[::-1]) + 1.0
    ramp = np.minimum(inward / overlap, 1) ** 4
    total = np.zeros(length)
    for start in starts:
        total[start : start + size] += ramp
    places = [slice(start, start + size) for start in starts]
    return [Span(where, (ramp / total[where]).astype(np.float32)) for where in places]


def is_large(scene: Scene, preset: Preset) -> bool:
    """Whether it is scored in windows."""
    if preset.windows is None:
        return False
    down, across = window_spans(data_box(scene, preset), preset.windows)
    return bool(down[1:] or across[1:] or scene.detail)


def data_box(scene: Scene, preset: Preset) -> tuple[slice, slice]:
    """The rows and columns that hold valid pixels. What surrounds them is to have no bearing.

    A preset without windows takes the whole frame.
    """
    held = scene.valid if preset.windows else np.broadcast_to(True, scene.shape)
    rows, columns = (
        slice(int(lines[0]) * scene.step, min(int(lines[-1] + 1) * scene.step, length))
        for axis, length in zip((1, 0), scene.full_shape, strict=True)
        for lines in [np.flatnonzero(held.any(axis=axis))]
    )
    return rows, columns


def laid_into(scene: Scene, box: tuple[slice, slice], heat: Heat) -> Heat:
    """The heat of the `box`, with NaN around it."""
    if heat.maps[0].shape == scene.shape:
        return heat
    maps = [np.full(scene.shape, np.nan, np.float32) for _ in heat.maps]
    for whole, part in zip(maps, heat.maps, strict=True):
        whole[box] = part
    return Heat(maps, heat.search)


def in_windows(
    method: Method, scene: Scene, preset: Preset, sets: Sequence[range], resources: Resources
) -> Heat:
    """Each heatmap has the scene's shape. If that is every nth pixel, it holds blocks' maxima."""
    windows = preset.windows
    assert windows
    cores, searches = usable_cores(resources.threads), {"exact"}

    def heat_of(chosen: Preset, part: Scene) -> list[Floats]:
        quiet = Monitor(note=resources.monitor.note)
        heat = method(part, chosen, sets, Resources(resources.weights, 1, quiet))
        searches.add(heat.search)
        return heat.maps

    down, across = window_spans(data_box(scene, preset), windows)
    fine = partial(heat_of, preset)
    heatmaps = _blended(scene, down, across, fine, len(sets), cores, resources.monitor)
    layers = preset.layers[windows.coarse_layer :][:1]
    coarse = partial(heat_of, replace(preset, layers=layers, emphasis=None))
    size = len(down[0].weights), len(across[0].weights)
    passes = list(_coarse_passes(scene, size, windows, coarse, len(sets), cores))
    for i, heatmap in enumerate(heatmaps):
        _add_coarse(heatmap, [one[i] for one in passes], windows, min(size) / scene.step)
        finished(heatmap, scene.valid, preset)
    return Heat(heatmaps, max(searches))


def window_spans(box: tuple[slice, slice], windows: Windows) -> tuple[list[Span], list[Span]]:
    """The windows down and across `box`. A strip gets windows as long as it is wide."""
    lengths = [one.stop - one.start for one in box]
    short = min(*lengths, windows.side)
    side = max(short, min(windows.least, windows.side) ** 2 // short)
    down, across = (
        [
            Span(slice(where.start + one.start, where.stop + one.start), weights)
            for where, weights in spans(length, side, round(windows.overlap * side), windows.slack)
        ]
        for one, length in zip(box, lengths, strict=True)
    )
    return down, across


def _blended(
    scene: Scene,
    down: list[Span],
    across: list[Span],
    heat_of: Heater,
    sets: int,
    threads: int,
    monitor: Monitor,
) -> list[Floats]:
    """The weighted geometric mean of the windows. One with too little in it counts as ordinary."""
    logs, step = [np.zeros(scene.shape, np.float32) for _ in range(sets)], scene.step
    refusals: list[TooLittleError] = []
    # A band of a scene in memory costs nothing, so all its windows can run side by side.
    batches = [[one] for one in down] if scene.detail and across[1:] else [down]
    done, total = 0, len(down) * len(across)

    def weighted(task: tuple[Span, Span, Callable[[slice], Scene] | None]) -> list[Floats]:
        rows, columns, cut = task
        part = (cut or scene.band(rows.where))(columns.where)
        try:
            if part.valid.sum() < 2:
                raise TooLittleError("there is no valid pixel", "Check the file.")
            if part.is_blank():
                return []
            return [weighted_log(heat, rows, columns) for heat in heat_of(part)]
        except TooLittleError as error:
            # With its traceback, it would keep the window's band in memory.
            refusals.append(error.with_traceback(None))
            return []

    def weighted_log(heat: Floats, rows: Span, columns: Span) -> Floats:
        heat = np.log(np.maximum(np.nan_to_num(heat, nan=1), 1e-6))
        for axis, span in enumerate((rows, columns)):
            starts = _block_starts(span.where, step)
            heat = np.maximum.reduceat(heat, starts, axis) if step > 1 else heat
            heat *= np.expand_dims(span.weights[starts], 1 - axis)
        return heat

    with threadpool_limits(1, "blas"), workers(threads) as each:
        for batch in batches:
            cut = scene.band(batch[0].where) if across[1:] and scene.detail else None
            tasks = [(rows, columns, cut) for rows in batch for columns in across]
            for (rows, columns, _), heats in zip(tasks, each(weighted, tasks), strict=True):
                top, left = (math.ceil(span.where.start / step) for span in (rows, columns))
                for i, heat in enumerate(heats):
                    logs[i][top : top + heat.shape[0], left : left + heat.shape[1]] += heat
                monitor.progress(done := done + 1, total)
    if len(refusals) == total:
        raise refusals[0]
    return [np.exp(one, out=one) for one in logs]


def _block_starts(where: slice, step: int) -> Integers:
    """Within a window, where the whole image's blocks of `step` pixels start."""
    return np.arange(-where.start % step, where.stop - where.start, step)


def _add_coarse(heatmap: Floats, extras: list[Floats], windows: Windows, side: float) -> None:
    """In place. Near something much hotter that a window found, it would only be a halo."""
    blocks = block_maxima(heatmap, max(1, round(windows.coarse_reach * side / _REACH_BLOCKS)))
    seen = ndimage.maximum_filter(blocks, 2 * _REACH_BLOCKS + 1)
    seen = ndimage.uniform_filter(seen, _REACH_BLOCKS + 1)
    for rows in strips(heatmap):
        coarse = windows.coarse_weight * sum(enlarged(x, heatmap.shape, rows=rows) for x in extras)
        heatmap[rows] += coarse**2 / (coarse + enlarged(seen, heatmap.shape, rows=rows))


def _coarse_passes(
    scene: Scene,
    size: tuple[int, int],
    windows: Windows,
    heat_of: Heater,
    sets: int,
    threads: int,
) -> Iterator[list[Floats]]:
    """The heat of ever smaller copies, for flaws that fill a window. One window holds the last."""
    shape, small = np.array(scene.full_shape), replace(scene, detail=None)
    while True:
        # Only what did not fit shrinks: a strip keeps its width.
        shape = np.where(shape > windows.slack * np.array(size), shape / windows.coarser, shape)
        wanted = np.minimum(np.maximum(shape, size), small.shape).astype(int)
        copy = resampled(small.pixels, small.valid, (wanted[0], wanted[1]), units_of(small))
        small = Scene(*copy, scene.kind)
        down, across = (
            spans(length, side, round(windows.overlap * side), windows.slack)
            for length, side in zip(small.shape, size, strict=True)
        )
        try:
            yield _blended(small, down, across, heat_of, sets, threads, SILENT)
        except TooLittleError:
            return
        if not (down[1:] or across[1:]):
            return
