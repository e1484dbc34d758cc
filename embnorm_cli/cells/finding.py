"""From a movie's scores to its cells: how many there are, and which pixels each has."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize, special

from embnorm_cli.findings.regions import label_connected
from embnorm_cli.support.arrays import Floats, Integers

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


class Cells(NamedTuple):
    """The rule for what counts as a cell. A cell grows from its peak, its hottest point.

    least_score : a peak must score above this.
    false_share : the share of the cells found that may be noise (the false discovery rate).
    likeness, share : a point joins a cell if its trace correlates with the peak's above
        `likeness`, and it has more than `share` of the peak's score.
    apart : the least distance between two peaks, in pixels.
    reach : the greatest distance from a peak to its cell's rim, in pixels.
    """

    least_score: float = 1.28
    false_share: float = 0.02
    likeness: float = 0.45
    share: float = 0.3
    least_area: int = 12
    apart: int = 3
    reach: int = 24


def find_cells(
    scores: Floats, traces: Floats, signals: Floats, activity: Floats, rule: Cells, step: int
) -> Integers:
    """Labels on the grid of `scores`, whose points are `step` pixels apart and NaN where absent.

    `traces` has a row for each point, in which noise is weighed up; `signals` are the plain
    frames. Each point goes to the peak that it is most like, so cells that
    touch are parted by their traces, and two peaks with one trace are one cell.
    """
    row_of = np.cumsum(~np.isnan(scores)).reshape(scores.shape) - 1
    heat, reach = np.nan_to_num(scores), rule.reach // step
    traces = traces / (np.linalg.norm(traces, axis=1, keepdims=True) + _TINY)
    strength = np.sqrt(np.einsum("tij,tij->ij", signals, signals)) + _TINY
    labels, best = np.zeros(scores.shape, np.int32), np.zeros(scores.shape)
    hot = heat > rule.least_score
    tops = hot & (heat == ndimage.maximum_filter(heat, 2 * math.ceil(rule.apart / step) + 1))
    hot &= activity >= _least_activity(activity[tops], len(traces) * step**2, rule.false_share)
    tops &= hot
    # A cell beside a brighter one may have no peak of its own, but is nearly as hot.
    hottest_near = ndimage.maximum_filter(heat, 2 * (reach // _SHOULDER_NEARNESS) + 1)
    shoulders = hot & ~tops & (heat > _SHOULDER * hottest_near)
    # S falls with a cell's size, so one that is large may show only in its activity.
    lively = activity > _LIVELY * max(
        _SURE_ACTIVITY, float(np.quantile(activity, _LIVELY_QUANTILE))
    )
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
        if not limit and (likeness[labels[box] > 0] > rule.likeness).any():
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
        warm = (heat[box] > rule.share * heat[row, column]) | (plain > _SAME_CELL)
        parts = label_connected((likeness > np.maximum(best[box], rule.likeness)) & warm)
        cell = (parts == parts[seed]) & (parts > 0)
        if cell.sum() * step**2 >= rule.least_area:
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


def _least_activity(peaks: Floats, pixels: int, false_share: float) -> float:
    """Benjamini and Hochberg's rule: the more peaks are clearly active, the less each needs."""
    falling, places = np.sort(peaks)[::-1], max(pixels / _PIXELS_A_PLACE, 1)
    p_values = np.minimum(false_share * np.arange(1, len(peaks) + 1) / places, _LARGEST_P)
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
