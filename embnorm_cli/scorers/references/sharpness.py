"""Try a gate on one of its own references, with spots planted in it."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from embnorm_cli.scorers.references.looks import FINE_CELL
from embnorm_cli.support.arrays import Floats, Mask

# The scores on the fine grid, for a prepared copy.
Scoring = Callable[[Floats], Floats]

SPOT_CONTRAST = 0.25
# In pixels of the copy.
_WIDTHS = (3, 4, 6, 9, 14, 22, 36)
_SPOTS_A_SIDE, _CAUGHT = 3, 0.75


def weakest_spot(pixels: Floats, counted: Mask, scoring: Scoring, threshold: float) -> int | None:
    """The width of the smallest round spot that fails in most of nine places."""
    rows, columns = np.indices(counted.shape)
    thirds = ((np.arange(_SPOTS_A_SIDE) + 0.5) * side / _SPOTS_A_SIDE for side in counted.shape)
    down, across = (third.astype(int) for third in thirds)
    places = [(row, column) for row in down for column in across if counted[row, column]]

    def is_caught(width: int) -> bool:
        planted = pixels.copy()
        for row, column in places:
            spot = (np.hypot(rows - row, columns - column) <= width / 2) & counted
            planted[spot] += SPOT_CONTRAST * (-1 if pixels[spot].mean() > 0.5 else 1)
        scores, reach = scoring(planted), 1 + width // (2 * FINE_CELL)
        cells = np.array(places) // FINE_CELL
        peaks = [
            scores[max(r - reach, 0) : r + reach + 1, max(c - reach, 0) : c + reach + 1].max()
            for r, c in cells
        ]
        return bool(np.mean(np.greater(peaks, threshold)) >= _CAUGHT)

    first = bisect_left(_WIDTHS, True, key=is_caught) if places else len(_WIDTHS)
    return _WIDTHS[first] if first < len(_WIDTHS) else None
