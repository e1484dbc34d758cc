"""The method for a movie: S on its pixels' traces, and then its cells."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage, optimize, special

from embnorm_cli.cells.motion import warn_of_motion
from embnorm_cli.cells.views import Activity, CellPreset
from embnorm_cli.findings.detection import Detection, decide
from embnorm_cli.findings.regions import label_connected
from embnorm_cli.image.graphs import heatmap_of, search_used, solve
from embnorm_cli.image.presets import described, preset_for
from embnorm_cli.image.views.view import WHOLE, Sampling
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Floats, Integers, Mask
from embnorm_cli.support.machine import Resources

# A peak must score above this.
_LEAST_SCORE = 1.28
# The share of the cells found that may be noise (the false discovery rate).
_FALSE_SHARE = 0.02
# A point joins a cell if its trace correlates with the peak's above the first, and it has more
# than the second share of the peak's score.
_LIKENESS, _SHARE = 0.45, 0.3
# In pixels: a cell's least area, the least way between two peaks, and the most from peak to rim.
_LEAST_AREA, _APART, _REACH = 12, 3, 24
# Two traces that correlate better than this belong to the same cell.
_SAME_CELL = 0.8
# A trace whose correlation with a more active one is below this is only that one's negative.
_NEGATIVE = -0.5
# A peak may carry the negative of one that is this many times as active.
_MORE_ACTIVE = 2
# A trace has rises of its own if its skewness is this many standard errors above 0.
_RISING = 2
# A shoulder is a point that is no peak, but has this share of the highest score near it.
_SHOULDER = 0.6
# "Near it" is within a cell's reach divided by this.
_SHOULDER_NEARNESS = 4
# A point is lively if its activity is this many times that at this quantile of all points.
_LIVELY, _LIVELY_QUANTILE = 4, 0.75
# Smoothed noise has one independent value in this many pixels.
_PIXELS_A_PLACE = 25
# Noise alone never reaches this activity.
_SURE_ACTIVITY = 5.5
# No p-value above this passes, so that a cell's activity is never below that of average noise.
_LARGEST_P = 0.5
# Added to a length, so that a trace of zeros can be divided by it.
_TINY = 1e-12


def detect(
    scene: Scene, settings: Settings, sets: Sequence[range], resources: Resources
) -> list[Detection]:
    """As `image.detect.detect`. Where the user cuts the mask, its parts are the regions."""
    preset = preset_for(settings, scene)
    count, found = preset.indices.stop, []
    views = solve(scene, preset, count, resources)
    cut_by_user = bool(settings.quantile or settings.threshold) and not settings.fits_mask
    for indices in sets or [preset.indices]:
        heatmap, cells = heatmap_of(scene, preset, views, indices, resources.threads), None
        if isinstance(preset, CellPreset) and not cut_by_user:
            cells = _cells_of(views[0].sampling, heatmap)
        told = described(settings, preset, indices, search_used(views))
        found.append(decide(scene, heatmap, settings, told, cells, label_split))
    if isinstance(preset, CellPreset):
        warn_of_motion(scene, resources.monitor)
    return found


def _cells_of(sampling: Sampling, heatmap: Floats) -> Integers:
    """The cells as labels of the heatmap's size."""
    assert isinstance(sampling, Activity)
    step, (rows, columns) = round(sampling.rows.size), sampling.valid.shape
    scores = heatmap[step // 2 :: step, step // 2 :: step][:rows, :columns]
    found = _find_cells(np.where(sampling.valid, scores, np.nan), sampling, step)
    labels = np.zeros(heatmap.shape, found.dtype)
    labels[: rows * step, : columns * step] = found.repeat(step, 0).repeat(step, 1)
    return labels


def label_split(mask: Mask, heatmap: Floats) -> Integers:
    """Number the parts of `mask`, splitting one where it narrows or cools between two cores."""
    from skimage.morphology import h_maxima
    from skimage.segmentation import watershed

    if not mask.any():
        return label_connected(mask)
    # Depth inside the mask, plus one step for each doubling of the heat.
    heat = np.log2(np.maximum(np.where(mask, heatmap, np.inf), np.finfo(np.float32).tiny))
    relief = ndimage.distance_transform_edt(mask) + np.where(mask, heat - heat.min(), 0)
    relief = np.where(mask, ndimage.gaussian_filter(relief, 0.7) + 1, 0)
    cores = label_connected((h_maxima(relief, 0.5) > 0) & mask)
    labels = watershed(-relief, cores, mask=mask, connectivity=2)
    rest = label_connected(mask & (labels == 0))
    return np.asarray(np.where(rest > 0, rest + labels.max(), labels))


def _find_cells(scores: Floats, sampling: Activity, step: int) -> Integers:
    """Labels on the grid of `scores`, whose points are `step` pixels apart and NaN where absent.

    A cell grows from its peak, its hottest point. Each point goes to the peak that it is most like,
    so cells that touch are parted by their traces, and two peaks with one trace are one cell.
    """
    traces, signals, activity = sampling.points(WHOLE), sampling.signals, sampling.activity
    row_of = np.cumsum(~np.isnan(scores)).reshape(scores.shape) - 1
    heat, reach = np.nan_to_num(scores), _REACH // step
    traces = traces / (np.linalg.norm(traces, axis=1, keepdims=True) + _TINY)
    strength = np.sqrt(np.einsum("tij,tij->ij", signals, signals)) + _TINY
    labels, best = np.zeros(scores.shape, np.int32), np.zeros(scores.shape)
    hot = heat > _LEAST_SCORE
    tops = hot & (heat == ndimage.maximum_filter(heat, 2 * math.ceil(_APART / step) + 1))
    hot &= activity >= _least_activity(activity[tops], len(traces) * step**2)
    tops &= hot
    # A cell beside a brighter one may have no peak of its own, but is nearly as hot.
    hottest_near = ndimage.maximum_filter(heat, 2 * (reach // _SHOULDER_NEARNESS) + 1)
    shoulders = hot & ~tops & (heat > _SHOULDER * hottest_near)
    # S falls with a cell's size, so one that is large may show only in its activity.
    usual = float(np.quantile(activity, _LIVELY_QUANTILE))
    lively = activity > _LIVELY * max(_SURE_ACTIVITY, usual)
    shoulders |= lively & (heat > 0) & (activity == ndimage.maximum_filter(activity, reach))
    seeds = [
        (row, column, limit)
        for where, limit in ((tops, _SAME_CELL), (shoulders, 0))
        for row, column in np.argwhere(where)[np.argsort(-heat[where], kind="stable")].tolist()
    ]
    rows, columns = np.nonzero(tops | shoulders)
    least_strength = float(strength[hot].min(initial=np.inf))
    for number, (row, column, limit) in enumerate(seeds, 1):
        if best[row, column] > limit:
            continue
        box = tuple(slice(max(at - reach, 0), at + reach + 1) for at in (row, column))
        likeness = traces[row_of[box]] @ traces[row_of[row, column]]
        seed = row - box[0].start, column - box[1].start
        if not limit and (likeness[labels[box] > 0] > _LIKENESS).any():
            continue
        plain = np.einsum("tij,t->ij", signals[:, *box], signals[:, row, column])
        plain /= strength[box] * strength[row, column]
        # Taking out the neuropil leaves a bright cell's negative around it.
        if (plain[activity[box] > activity[row, column]] < _NEGATIVE).any():
            continue
        # Taking out each scan line's median leaves a fainter one along the cell's rows.
        strong = activity[rows, columns] > _MORE_ACTIVE * activity[row, column]
        strong &= np.abs(rows - row) <= reach
        others = signals[:, rows[strong], columns[strong]]
        if _is_negative_of(others, signals[:, row, column], least_strength):
            continue
        likeness = np.where(plain > _SAME_CELL, np.maximum(likeness, plain), likeness)
        warm = (heat[box] > _SHARE * heat[row, column]) | (plain > _SAME_CELL)
        parts = label_connected((likeness > np.maximum(best[box], _LIKENESS)) & warm)
        cell = (parts == parts[seed]) & (parts > 0)
        if cell.sum() * step**2 >= _LEAST_AREA:
            labels[box][cell], best[box][cell] = number, likeness[cell]
    return _largest_pieces(labels)


def _is_negative_of(others: Floats, trace: Floats, least_strength: float) -> bool:
    """Whether `trace` has no rises, and passes for active only as it dips when `others` fire."""
    centred = trace.astype(float) - trace.mean()
    skewed = np.mean(centred**3) > _RISING * math.sqrt(6 / len(trace)) * centred.std() ** 3
    if skewed or not others.size:
        return False
    shares, rest = optimize.nnls(-others.astype(float), trace.astype(float))
    return bool(shares.any() and rest < least_strength)


def _least_activity(peaks: Floats, pixels: int) -> float:
    """Benjamini and Hochberg's rule: the more peaks are clearly active, the less each needs."""
    falling, places = np.sort(peaks)[::-1], max(pixels / _PIXELS_A_PLACE, 1)
    p_values = np.minimum(_FALSE_SHARE * np.arange(1, len(peaks) + 1) / places, _LARGEST_P)
    needed = -special.ndtri(p_values)
    passing = np.flatnonzero(falling >= needed)
    sure = passing.size and falling[0] > _SURE_ACTIVITY
    return float(falling[passing[-1]]) if sure else np.inf


def _largest_pieces(labels: Integers) -> Integers:
    """Numbered from 1 without a gap. A later cell may have cut an earlier one in two."""
    tidy, count = np.zeros_like(labels), 0
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        if box:
            parts, count = label_connected(labels[box] == number), count + 1
            tidy[box][parts == 1 + np.argmax(np.bincount(parts.ravel())[1:])] = count
    return tidy
