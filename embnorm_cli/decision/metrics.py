"""How well a heatmap matches a labelled mask. Every measure lies between 0 and 1."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from embnorm_cli.decision.regions import label_connected
from embnorm_cli.support.arrays import Floats, Mask

HIT_RADIUS = 4
PRO_LIMIT = 0.3


def pixel_metrics(heatmap: Floats, truth: Mask) -> dict[str, float]:
    """AP, AUROC, AUPRO, best F1 and hit. `truth` must mark some pixels and not all.

    Equal scores count as one threshold. A pixel that was left out ranks last.
    """
    heat = np.where(np.isnan(heatmap), -np.inf, heatmap)
    order = np.argsort(-heat, axis=None)
    ranked = heat.ravel()[order]
    ends = np.r_[np.flatnonzero(ranked[1:] != ranked[:-1]), heat.size - 1]
    true = np.cumsum(truth.ravel()[order])[ends]
    recall, precision = true / true[-1], true / (ends + 1)
    false_rate = (ends + 1 - true) / (heat.size - true[-1])

    # Per-region overlap: every labelled region counts the same, whatever its size.
    labels = label_connected(truth).ravel()
    share = np.r_[0, 1 / np.bincount(labels)[1:]] / labels.max()
    overlap = np.cumsum(share[labels[order]])[ends]

    near = ndimage.binary_dilation(truth, iterations=HIT_RADIUS)
    return {
        "ap": float(np.diff(recall, prepend=0) @ precision),
        "auroc": _area(false_rate, recall, 1),
        "aupro": _area(false_rate, overlap, PRO_LIMIT) / PRO_LIMIT,
        "f1": float((2 * true / (ends + 1 + true[-1])).max()),
        "hit": float(near[heat == ranked[0]].mean()),
    }


def image_auroc(flawed: Sequence[float], clean: Sequence[float]) -> float:
    """The chance that a flawed image scores above a clean one; a tie counts half."""
    return float((np.sign(np.subtract.outer(flawed, clean)).mean() + 1) / 2)


def _area(x: Floats, y: Floats, limit: float) -> float:
    """The area under the straight-line curve from (0, 0) through (x, y), up to x = `limit`."""
    x, y = np.r_[0, x], np.r_[0, y]
    past = int(np.searchsorted(x, limit))
    last = np.interp(limit, x[past - 1 : past + 1], y[past - 1 : past + 1])
    return float(np.trapezoid(np.r_[y[:past], last], np.r_[x[:past], limit]))
