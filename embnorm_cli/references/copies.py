"""Tell copies and near copies among the references. Left out, a copy would find its twin."""

from collections.abc import Sequence

import numpy as np

from embnorm_cli.references.looks import Look
from embnorm_cli.support.arrays import Floats

# Mean squared differences of the colour cells. A near copy is under the first, which noise or
# a JPEG stays under, and is also much nearer than most pairs are.
_NEAR, _SHARE_OF_USUAL, _EQUAL = 5e-4, 0.12, 1e-7
_SAMPLE_FOR_USUAL = 200


def originals(looks: Sequence[Look]) -> list[int]:
    """For each reference, the first of which it is a near copy, or itself."""
    cells = looks[0].colours[0].size
    points = np.array([look.colours.ravel() for look in looks], np.float32)
    points -= points.mean(axis=0)
    lengths = np.einsum("ij,ij->i", points, points)

    def apart(rows: slice, columns: slice) -> Floats:
        products = points[rows] @ points[columns].T
        return np.asarray((lengths[rows, None] + lengths[columns] - 2 * products) / cells)

    some = slice(None, None, 1 + len(looks) // _SAMPLE_FOR_USUAL)
    usual = float(np.quantile(apart(some, some), 0.75))
    limit = max(min(_NEAR, _SHARE_OF_USUAL * usual), _EQUAL)
    found = np.arange(len(looks))
    for start in range(0, len(looks), _SAMPLE_FOR_USUAL):
        block = apart(slice(start, start + _SAMPLE_FOR_USUAL), slice(None))
        for i, row in enumerate(block, start):
            twins = np.flatnonzero((row[:i] < limit) & (found[:i] == np.arange(i)))
            found[i] = twins[0] if twins.size else i
    return list(map(int, found))
