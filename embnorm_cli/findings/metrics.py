"""How well a heatmap matches a labelled mask. Every measure lies between 0 and 1."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from embnorm_cli.findings.regions import label_connected
from embnorm_cli.support.arrays import Floats, Mask

HIT_RADIUS = 4
PRO_LIMIT = 0.3


def pixel_metrics(heatmap: Floats, truth: Mask) -> dict[str, float]:
    """AP, AUROC, AUPRO, best F1 and hit. `truth` must mark some pixels and not all.

    Equal scores count as one threshold. A pixel that was left out ranks last.
    """
    # Curves bend only at the scores of labelled pixels, so the others need only be counted.
    others, flawed = heatmap[~truth], heatmap[truth]
    for values in (others, flawed):
        values[np.isnan(values)] = -np.inf
    others.sort()
    levels, level_of = np.unique(-flawed, return_inverse=True)
    above, false = (len(others) - others.searchsorted(-levels, end) for end in ("right", "left"))
    true = np.cumsum(np.bincount(level_of))
    recall, false_rate = true / true[-1], np.c_[above, false].ravel() / len(others)
    peak = max(flawed.max(), others[-1])
    del others

    # Per-region overlap: every labelled region counts the same, whatever its size.
    box = ndimage.find_objects(truth.view(np.uint8))[0]
    labels = label_connected(truth[box])[truth[box]]
    overlap = np.cumsum(np.bincount(level_of, 1 / np.bincount(labels)[labels])) / labels.max()

    def area(found: Floats, limit: float) -> float:
        """The mean height of the curve up to a false rate of `limit`."""
        x, y = np.r_[0, false_rate, 1], np.r_[0, 0, found.repeat(2)[:-1], 1]
        past = int(np.searchsorted(x, limit))
        last = np.interp(limit, x[past - 1 : past + 1], y[past - 1 : past + 1])
        return float(np.trapezoid(np.r_[y[:past], last], np.r_[x[:past], limit])) / limit

    near = ndimage.binary_dilation(truth, iterations=HIT_RADIUS)
    return {
        "ap": float(np.diff(recall, prepend=0) @ (true / (true + false))),
        "auroc": area(recall, 1),
        "aupro": area(overlap, PRO_LIMIT),
        "f1": float((2 * true / (true + false + true[-1])).max()),
        "hit": float(near[heatmap == peak].mean()),
    }


def dice(mask: Mask, truth: Mask) -> float:
    """Twice the pixels that both mark, over the sum of those that each marks."""
    both = np.count_nonzero(mask & truth)
    return float(2 * both / (np.count_nonzero(mask) + np.count_nonzero(truth)))


def image_auroc(flawed: Sequence[float], clean: Sequence[float]) -> float:
    """The chance that a flawed image scores above a clean one; a tie counts half."""
    return float((np.sign(np.subtract.outer(flawed, clean)).mean() + 1) / 2)
