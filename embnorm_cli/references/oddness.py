"""Which references stand far out from the others."""

import math

import numpy as np

from embnorm_cli.references import recipe
from embnorm_cli.references.tolerance import LEAST_PEAK, Pairs
from embnorm_cli.support.arrays import Floats, Mask

# Of fewer, no majority says what is usual.
_FEWEST = 5
_DEVIATIONS, _ROUNDS = 3, 3


def strangers(pairs: Pairs) -> Mask:
    """Those that show something which no other shows anywhere."""
    peaks = pairs.left_out()[0].max(axis=(1, 2))
    return _far_out(peaks + recipe.MEASURES[0].least, 1.5)


def extremes(scores: Floats) -> Mask:
    """Those too far out to be a variant of a clean image, such as one with a part missing."""
    return _far_out(np.maximum(scores, LEAST_PEAK), 10)


def outliers(scores: Floats) -> Mask:
    """Those whose score would lift the threshold over real flaws."""
    return _far_out(np.maximum(scores, LEAST_PEAK), 1.5)


def _far_out(values: Floats, factor: float) -> Mask:
    """Over `factor` times the median and, in logarithms, several robust deviations above it.

    The odd ones must not hide each other: the spread is that of the lower half, and the
    median is taken again without those found so far.
    """
    logs, far = np.log(values), np.zeros(len(values), bool)
    for _ in range(_ROUNDS if len(values) >= _FEWEST else 0):
        above = logs - np.median(logs[~far])
        spread = -1.4826 * float(np.median(above[above <= 0]))
        far = above > max(_DEVIATIONS * spread, math.log(factor))
    return far
