"""Spread the points' scores over the pixels, to make a view's heatmap."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from embnorm_cli.image.views.resampling import (
    banded,
    fill_from_around,
    fill_from_nearest,
    interpolated,
)
from embnorm_cli.image.views.view import Axis, Sampling
from embnorm_cli.support.arrays import Floats


def spreader(
    sampling: Sampling, scores: Floats, shape: tuple[int, int]
) -> Callable[[slice], Floats]:
    """A function that gives any rows of the view's heatmap. `scores` is NaN off the graph."""
    known = ~np.isnan(scores)
    down, across = _weights(sampling.rows, shape[0]), _weights(sampling.columns, shape[1])

    if sampling.rows.blur:
        # Averaged as logarithms, or one very hot point would smear over its neighbours.
        logs = np.log(np.maximum(scores, 1e-12)).astype(np.float32)
        # Copying the nearest score into a hole would make its edge hotter than the inside.
        logs = fill_from_around(logs, known, 3)
        return lambda rows: np.exp(interpolated(logs, down[rows], across))
    filled = fill_from_nearest(scores, known)
    if known.all():
        return lambda rows: interpolated(filled, down[rows], across)
    zeroed, counted = np.nan_to_num(scores), known.astype(float)

    def mean_of_covering(rows: slice) -> Floats:
        cover, total, out = (interpolated(x, down[rows], across) for x in (counted, zeroed, filled))
        return np.divide(total, cover, out=out, where=cover > 0)

    return mean_of_covering


def _weights(axis: Axis, length: int) -> sparse.csr_array:
    """(length, points): each pixel's share of the points around it, or else of the nearest."""
    centres, last = axis.centres, len(axis.centres) - 1
    pixels = np.arange(length, dtype=float)
    gap = float(np.diff(centres).min(initial=length))
    reach = min(math.ceil((3.5 * axis.blur or axis.size / 2) / gap) + 1, len(centres))
    taps = np.searchsorted(centres, pixels)[:, None] + np.arange(-reach, reach)
    inside = np.clip(taps, 0, last)
    if not axis.blur:
        distance = np.where(taps == inside, np.abs(centres[inside] - pixels[:, None]), np.inf)
        covers = distance <= np.maximum(axis.size / 2, distance.min(axis=1, keepdims=True))
        return banded(taps, covers * 1.0, len(centres))
    # The grid is mirrored at its ends. Otherwise the border would be smoothed less than
    # the inside, and most chance peaks would lie there.
    mirrored = np.clip(2 * inside - taps, 0, last)
    places = 2 * centres[inside] - centres[mirrored]
    squared = np.square(places - np.clip(pixels, centres[0], centres[-1])[:, None])
    weights = np.exp((squared.min(axis=1, keepdims=True) - squared) / (2 * axis.blur**2))
    return banded(mirrored, weights * (weights > 1e-3), len(centres))
