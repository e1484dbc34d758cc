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
    """Those that show something which no other shows anywhere.

    They must not hide each other: the spread is that of the lower half, and the median is taken
    again without those found so far.
    """
    logs = np.log(pairs.left_out()[0].max(axis=(1, 2)) + recipe.MEASURES[0].least)
    far = np.zeros(len(logs), bool)
    for _ in range(_ROUNDS):
        above = logs - np.median(logs[~far])
        far = _beyond(above, above[above <= 0], 1.5)
    return far


def extremes(scores: Floats) -> Mask:
    """Those too far out to be a variant of a clean image, such as one with a part missing."""
    return _far_out(scores, 10)


def outliers(scores: Floats) -> Mask:
    """Those whose score would lift the threshold over real flaws."""
    return _far_out(scores, 1.75)


def _far_out(scores: Floats, factor: float) -> Mask:
    """Both halves give the spread, since on a page with live content high scores are usual."""
    logs = np.log(np.maximum(scores, LEAST_PEAK))
    above = logs - np.median(logs)
    return _beyond(above, above, factor)


def _beyond(above: Floats, usual: Floats, factor: float) -> Mask:
    """Which logarithms are over that of `factor`, and over several deviations of the `usual`."""
    limit = max(_DEVIATIONS * 1.4826 * float(np.median(np.abs(usual))), math.log(factor))
    return np.asarray((above > limit) & (len(above) >= _FEWEST))
