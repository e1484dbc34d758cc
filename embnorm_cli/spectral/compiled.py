"""The eigensolver's inner step in numba, for graphs large enough to repay loading it."""

import numba
import numpy as np

from embnorm_cli.support.arrays import Floats, Integers

WIDTH = 32


def _step(
    starts: Integers,
    columns: Integers,
    weights: Floats,
    shift: float,
    current: Floats,
    before: Floats,
) -> None:
    """before = (matrix − shift) @ current − before, for a CSR matrix and WIDTH columns."""
    # A fixed width and unsigned indices let the compiler use vector instructions.
    total, unsigned = np.empty(WIDTH, current.dtype), np.uint64
    for row in range(len(current)):
        for c in range(WIDTH):
            total[c] = -before[row, c] - shift * current[row, c]
        at, end = starts[row], starts[row + 1]
        # Four rows at a time, so that their trips to memory overlap.
        while at + 4 <= end:
            i, j, k, m = unsigned(at), unsigned(at + 1), unsigned(at + 2), unsigned(at + 3)
            wi, wj, wk, wm = weights[i], weights[j], weights[k], weights[m]
            i, j = unsigned(columns[i]), unsigned(columns[j])
            k, m = unsigned(columns[k]), unsigned(columns[m])
            for c in range(WIDTH):
                total[c] += (
                    wi * current[i, c]
                    + wj * current[j, c]
                    + wk * current[k, c]
                    + wm * current[m, c]
                )
            at += 4
        for last in range(at, end):
            wi, i = weights[unsigned(last)], unsigned(columns[unsigned(last)])
            for c in range(WIDTH):
                total[c] += wi * current[i, c]
        for c in range(WIDTH):
            before[row, c] = total[c]


try:
    step = numba.njit(nogil=True, fastmath=True, cache=True)(_step)
except RuntimeError:  # There is no writable folder for the cache.
    step = numba.njit(nogil=True, fastmath=True)(_step)
