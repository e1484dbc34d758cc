"""S of a scene of any size: in overlapping windows, and again on smaller copies of the whole."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from threadpoolctl import threadpool_limits

from embnorm_cli.image.graphs import Heat, TooLittleError, finished
from embnorm_cli.image.presets import Preset
from embnorm_cli.image.views.resampling import enlarged, resampled, units_of
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, block_maxima, strips
from embnorm_cli.support.machine import Resources, usable_cores, workers
from embnorm_cli.support.monitor import Monitor

# Windows overlap by this share. An image of up to so many windows' length is one window.
_OVERLAP, _SLACK = 0.125, 1.35
# This view also sees copies that are each so many times smaller. Their heat has this weight.
_COARSE_VIEW, _COARSER, _COARSE_WEIGHT = 3, 4, 0.35
# It counts less near something hotter: within this share of a window, taken as so many blocks.
_REACH, _REACH_BLOCKS = 0.25, 8
# From a scene to its heat for each index set.
Heater = Callable[[Scene], list[Floats]]
Method = Callable[[Scene, Preset, Sequence[range], Resources], Heat]


class Span(NamedTuple):
    """One window along one axis. Over all windows, the `weights` of a pixel sum to 1."""

    where: slice
    weights: Floats


# Down and across.
Windows = tuple[list[Span], list[Span]]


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


def window_spans(scene: Scene, preset: Preset) -> Windows:
    """The windows down and across. A strip gets windows as long as it is wide.

    They cover the rows and columns that hold valid pixels: what surrounds those is to have no
    bearing. A preset without windows takes the whole frame.
    """
    box, side = [(0, length) for length in scene.full_shape], max(scene.full_shape)
    if preset.window:
        for axis, length in enumerate(scene.full_shape):
            lines = np.flatnonzero(scene.valid.any(axis=1 - axis)) * scene.step
            box[axis] = int(lines[0]), min(int(lines[-1]) + scene.step, length)
        short = min(preset.window[0], *(stop - start for start, stop in box))
        side = max(short, preset.window[1] ** 2 // short)
    return _overlapping(*box[0], side), _overlapping(*box[1], side)


def _overlapping(start: int, stop: int, side: int) -> list[Span]:
    return [
        Span(slice(start + where.start, start + where.stop), weights)
        for where, weights in spans(stop - start, side, round(_OVERLAP * side), _SLACK)
    ]


def laid_into(scene: Scene, box: tuple[slice, slice], heat: Heat) -> Heat:
    """The heat of the `box`, with NaN around it."""
    margins = [(one.start, end - one.stop) for one, end in zip(box, scene.shape, strict=True)]
    return Heat([np.pad(one, margins, constant_values=np.nan) for one in heat.maps], heat.search)


def in_windows(
    method: Method, scene: Scene, preset: Preset, sets: Sequence[range], resources: Resources
) -> Heat:
    """Each heatmap has the scene's shape. If that is every nth pixel, it holds blocks' maxima."""
    searches, quiet = {"exact"}, Monitor(note=resources.monitor.note)

    def heat_of(chosen: Preset, part: Scene) -> list[Floats]:
        heat = method(part, chosen, sets, Resources(resources.weights, 1, quiet))
        searches.add(heat.search)
        return heat.maps

    down, across = windows = window_spans(scene, preset)
    heatmaps = _blended(scene, windows, partial(heat_of, preset), len(sets), resources)
    coarse = partial(heat_of, replace(preset, views=(preset.views[_COARSE_VIEW],), emphasis=None))
    size, passes = (len(down[0].weights), len(across[0].weights)), []
    with suppress(TooLittleError):
        for copy in _smaller_copies(scene, size):
            passes.append(_blended(*copy, coarse, len(sets), resources._replace(monitor=quiet)))
    for i, heatmap in enumerate(heatmaps):
        _add_coarse(heatmap, [one[i] for one in passes], min(size) / scene.step)
        finished(heatmap, scene.valid, preset)
    return Heat(heatmaps, max(searches))


def _blended(
    scene: Scene, windows: Windows, heat_of: Heater, sets: int, resources: Resources
) -> list[Floats]:
    """The weighted geometric mean of the windows. One with too little in it counts as ordinary."""
    logs, step = [np.zeros(scene.shape, np.float32) for _ in range(sets)], scene.step
    down, across = windows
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
            # Within the window, where the whole image's blocks of `step` pixels start.
            starts = np.arange(-span.where.start % step, len(span.weights), step)
            heat = np.maximum.reduceat(heat, starts, axis) if step > 1 else heat
            heat *= np.expand_dims(span.weights[starts], 1 - axis)
        return heat

    with threadpool_limits(1, "blas"), workers(usable_cores(resources.threads)) as each:
        for batch in batches:
            cut = scene.band(batch[0].where) if across[1:] and scene.detail else None
            tasks = [(rows, columns, cut) for rows in batch for columns in across]
            for (rows, columns, _), heats in zip(tasks, each(weighted, tasks), strict=True):
                top, left = (math.ceil(span.where.start / step) for span in (rows, columns))
                for i, heat in enumerate(heats):
                    logs[i][top : top + heat.shape[0], left : left + heat.shape[1]] += heat
                resources.monitor.progress(done := done + 1, total)
    if len(refusals) == total:
        raise refusals[0]
    return [np.exp(one, out=one) for one in logs]


def _add_coarse(heatmap: Floats, extras: list[Floats], side: float) -> None:
    """In place. Near something much hotter that a window found, it would only be a halo."""
    blocks = block_maxima(heatmap, max(1, round(_REACH * side / _REACH_BLOCKS)))
    seen = ndimage.maximum_filter(blocks, 2 * _REACH_BLOCKS + 1)
    seen = ndimage.uniform_filter(seen, _REACH_BLOCKS + 1)
    for rows in strips(heatmap):
        coarse = _COARSE_WEIGHT * sum(enlarged(x, heatmap.shape, rows=rows) for x in extras)
        heatmap[rows] += coarse**2 / (coarse + enlarged(seen, heatmap.shape, rows=rows))


def _smaller_copies(scene: Scene, size: tuple[int, int]) -> Iterator[tuple[Scene, Windows]]:
    """For flaws that fill a window, each with its windows of `size`. One window holds the last."""
    shape, small = np.array(scene.full_shape), replace(scene, detail=None)
    while True:
        # Only what did not fit shrinks: a strip keeps its width.
        shape = np.where(shape > _SLACK * np.array(size), shape / _COARSER, shape)
        wanted = np.minimum(np.maximum(shape, size), small.shape).astype(int)
        copy = resampled(small.pixels, small.valid, (wanted[0], wanted[1]), units_of(small))
        small = Scene(*copy, scene.kind)
        down, across = map(_overlapping, (0, 0), small.shape, size)
        yield small, (down, across)
        if not (down[1:] or across[1:]):
            return
