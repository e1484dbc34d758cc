"""Which references are set aside, and the threshold that the rest give."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from embnorm_cli.decision.gate import conformal_threshold, far_out, images_needed, supported_rate
from embnorm_cli.scorers.references.bank import Bank
from embnorm_cli.scorers.references.recipe import Oddness, Recipe, Tail
from embnorm_cli.scorers.references.tolerance import Pairs, Tolerances, learn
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


def strangers(pairs: Pairs) -> Mask:
    """Those that are no examples of normal, and leave the bank."""
    recipe = pairs.layout.recipe
    if isinstance(rule := recipe.selecting, Tail):
        return outliers(learn(pairs).scores, recipe)
    # They show something which no other shows, or lack something which all others show. One that
    # lacks something nearly everywhere is another kind of the product, not a flawed one.
    shown, _, lacking, _ = (
        maps + measure.least
        for maps, measure in zip(pairs.left_out(), recipe.measures, strict=True)
    )
    shows, lacks = (_far_out(maps.max(axis=(1, 2)), rule.peak, rule) for maps in (shown, lacking))
    return shows | lacks & ~_far_out(np.median(lacking, axis=(1, 2)), rule.everywhere, rule)


def outliers(scores: Floats, recipe: Recipe) -> Mask:
    """Those whose score lies far above the others'."""
    scores = np.maximum(scores, recipe.tolerating.least_peak)
    if isinstance(rule := recipe.selecting, Oddness):
        return _far_out(scores, rule.score, rule)
    logs = np.log(scores)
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
    if isinstance(rule := recipe.selecting, Oddness):
        threshold = rule.margin * certain
    else:
        threshold = _from_the_middle(scores, rate or _USUAL_RATE, rule)
        if np.count_nonzero(np.greater_equal(scores, certain)) >= rule.sure:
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


def _far_out(values: Floats, factor: float, rule: Oddness) -> Mask:
    far = np.zeros(len(values), bool)
    far[far_out(values.tolist(), factor, rule.deviations)] = len(values) >= rule.fewest
    return far
