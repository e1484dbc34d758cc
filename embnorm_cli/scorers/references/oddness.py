"""Which references stand far out from the others."""

import numpy as np

from embnorm_cli.decision.gate import far_out
from embnorm_cli.scorers.references import recipe
from embnorm_cli.scorers.references.tolerance import LEAST_PEAK, Pairs
from embnorm_cli.support.arrays import Floats, Mask

# Of fewer, no majority says what is usual.
_FEWEST = 5
_DEVIATIONS = 3


def strangers(pairs: Pairs) -> Mask:
    """Those that show something which no other shows, or lack something which all others show.

    One that lacks something nearly everywhere is another kind of the product, not a flawed one.
    """
    shown, _, lacking, _ = (
        maps + measure.least
        for maps, measure in zip(pairs.left_out(), recipe.MEASURES, strict=True)
    )
    shows, lacks = (_far_out(maps.max(axis=(1, 2)), 1.5) for maps in (shown, lacking))
    return shows | lacks & ~_far_out(np.median(lacking, axis=(1, 2)), 2)


def outliers(scores: Floats) -> Mask:
    """Those whose score would lift the threshold over real flaws."""
    return _far_out(np.maximum(scores, LEAST_PEAK), 1.3)


def _far_out(values: Floats, factor: float) -> Mask:
    far = np.zeros(len(values), bool)
    far[far_out(values.tolist(), factor, _DEVIATIONS)] = len(values) >= _FEWEST
    return far
