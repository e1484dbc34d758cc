"""Which references stand far out from the others."""

import numpy as np

from embnorm_cli.decision.gate import far_out
from embnorm_cli.scorers.references.recipe import Oddness, Recipe
from embnorm_cli.scorers.references.tolerance import Pairs
from embnorm_cli.support.arrays import Floats, Mask


def strangers(pairs: Pairs) -> Mask:
    """Those that show something which no other shows, or lack something which all others show.

    One that lacks something nearly everywhere is another kind of the product, not a flawed one.
    """
    rule = pairs.recipe.oddness
    shown, _, lacking, _ = (
        maps + measure.least
        for maps, measure in zip(pairs.left_out(), pairs.recipe.measures, strict=True)
    )
    shows, lacks = (_far_out(maps.max(axis=(1, 2)), rule.peak, rule) for maps in (shown, lacking))
    return shows | lacks & ~_far_out(np.median(lacking, axis=(1, 2)), rule.everywhere, rule)


def outliers(scores: Floats, recipe: Recipe) -> Mask:
    """Those whose score would lift the threshold over real flaws."""
    return _far_out(
        np.maximum(scores, recipe.tolerating.least_peak), recipe.oddness.score, recipe.oddness
    )


def _far_out(values: Floats, factor: float, rule: Oddness) -> Mask:
    far = np.zeros(len(values), bool)
    far[far_out(values.tolist(), factor, rule.deviations)] = len(values) >= rule.fewest
    return far
