"""Which references stand far out from the others."""

import math

import numpy as np

from embnorm_cli.references import recipe
from embnorm_cli.references.tolerance import LEAST_PEAK, Pairs
from embnorm_cli.support.arrays import Floats, Mask

# Of fewer, no majority says what is usual.
_FEWEST = 5
_DEVIATIONS = 3


def strangers(pairs: Pairs) -> Mask:
    """Those that show something which no other shows anywhere."""
    peaks = pairs.left_out()[0].max(axis=(1, 2))
    return _far_out(peaks + recipe.MEASURES[0].least, 1.5)


def extremes(scores: Floats) -> Mask:
    """Those too far out to be a variant of a clean image, such as one with a part missing."""
    return _far_out(np.maximum(scores, LEAST_PEAK), 10)


def outliers(scores: Floats) -> Mask:
    """Those whose score would lift the threshold over real flaws."""
    return _far_out(np.maximum(scores, LEAST_PEAK), 1.75)


def _far_out(values: Floats, factor: float) -> Mask:
    """Over `factor` times the median and, in logarithms, several robust deviations above it."""
    above = np.log(values) - np.median(np.log(values))
    limit = max(_DEVIATIONS * 1.4826 * float(np.median(np.abs(above))), math.log(factor))
    return np.asarray((above > limit) & (len(values) >= _FEWEST))
