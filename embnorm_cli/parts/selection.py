"""Which references are set aside, and the threshold that the rest give."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from embnorm_cli.findings.threshold import conformal_threshold, images_needed, supported_rate
from embnorm_cli.parts.bank import Bank
from embnorm_cli.parts.recipe import Recipe, Tail
from embnorm_cli.parts.tolerance import Tolerances
from embnorm_cli.support.arrays import Floats, Mask

# The rate for which a `Tail` gives its distances.
_USUAL_RATE = 0.05


class Selection(NamedTuple):
    """kept : the references in the bank; odd : those that do not count for the threshold.

    scores : of those that do.
    """

    bank: Bank
    tolerances: Tolerances
    kept: list[int]
    odd: list[int]
    scores: list[float]


def outliers(scores: Floats, recipe: Recipe) -> Mask:
    """Those whose score lies far above the others'."""
    logs, rule = np.log(np.maximum(scores, recipe.tolerating.least_peak)), recipe.selecting
    # Rounded down, so that of three or four references the odd one is not the upper quartile.
    low, middle, high = np.quantile(logs, (0.25, 0.5, 0.75), method="lower")
    far = max(rule.far * _unsure(len(logs), rule), rule.far_spread * (high - low))
    return np.asarray((logs > middle + far) & (len(logs) > 2))


def covered_rate(count: int, rate: float | None) -> float:
    """The rate that was asked for, or the lowest that so many references can show."""
    return rate if rate and count >= images_needed(rate) else supported_rate(count)


def threshold_for(scores: Sequence[float], rate: float | None, recipe: Recipe) -> float:
    """From the scores of the references that count, each as if it were new."""
    covered = covered_rate(len(scores), rate)
    certain = conformal_threshold(scores, covered)
    threshold = _from_the_middle(scores, rate or _USUAL_RATE, recipe.selecting)
    if np.count_nonzero(np.greater_equal(scores, certain)) >= recipe.selecting.sure:
        threshold = max(threshold, certain)
    return float(f"{max(threshold, 1):.4g}")


def _from_the_middle(scores: Sequence[float], rate: float, rule: Tail) -> float:
    """The logarithms are taken to have a logistic tail, which is heavier than a normal one."""
    logs = np.log(np.maximum(scores, 1e-6))
    low, high = np.quantile(logs, rule.between)
    reach = max(rule.least, rule.spread * (high - low)) * _unsure(len(logs), rule)
    odds = math.log(1 / rate - 1) / math.log(1 / _USUAL_RATE - 1)
    return float(np.exp(np.median(logs) + odds * reach))


def _unsure(count: int, rule: Tail) -> float:
    return 1 + rule.few / count
