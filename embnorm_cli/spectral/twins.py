"""Merge equal points, so that flat and periodic areas cost one node each."""

import numpy as np

from embnorm_cli.support.arrays import Floats, Integers


def merge_twins(points: Floats) -> tuple[Floats, Integers, Integers]:
    """Return the distinct rows, how often each occurs, and each input row's index among them.

    The distinct rows keep their order, which keeps neighbours close in memory.
    """
    # Adding zero turns -0.0 into 0.0, so that equal rows have equal bytes.
    rows = np.ascontiguousarray(points + points.dtype.type(0))
    keys = rows.view(np.dtype((np.void, rows.strides[0]))).ravel()
    _, first, group, counts = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    order = np.argsort(first)
    return rows[first[order]], counts[order], np.argsort(order)[group]
