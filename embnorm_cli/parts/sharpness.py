"""Try a gate on one of its own references, with spots planted in it."""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from embnorm_cli.parts.looks import FINE_CELL
from embnorm_cli.support.arrays import Floats
from embnorm_cli.support.text import plural

# The scores on the fine grid, for a prepared copy.
Scoring = Callable[[Floats], Floats]
# From a spot's pixels to those of the planted one.
Planting = Callable[[Floats], Floats]

_CONTRAST = 0.25
# In pixels of the copy.
_WIDTHS = (3, 4, 6, 9, 14, 22, 36)
_SPOTS_A_SIDE, _CAUGHT = 3, 0.75


def faint(pixels: Floats) -> Floats:
    """A quarter of the range darker or lighter."""
    return pixels + _CONTRAST * (-1 if pixels.mean() > 0.5 else 1)


def strong(pixels: Floats) -> Floats:
    """Each channel at the far end of its range."""
    return np.broadcast_to(pixels.mean(axis=0) < 0.5, pixels.shape).astype(np.float32)


def weakest_spot(
    pixels: Floats, scoring: Scoring, threshold: float, plant: Planting, top: int
) -> int | None:
    """The width of the smallest round spot that fails in most of nine places.

    Each is judged as if it were the image's only one: by the mean of its `top` hottest cells.
    """
    rows, columns = np.indices(pixels.shape[:2])
    thirds = ((np.arange(_SPOTS_A_SIDE) + 0.5) * side / _SPOTS_A_SIDE for side in pixels.shape[:2])
    down, across = (third.astype(int) for third in thirds)
    places = [(row, column) for row in down for column in across]

    def is_caught(width: int) -> bool:
        planted = pixels.copy()
        for row, column in places:
            spot = np.hypot(rows - row, columns - column) <= width / 2
            planted[spot] = plant(pixels[spot])
        scores, reach = scoring(planted), 1 + width // (2 * FINE_CELL) + math.isqrt(top) // 2
        around = (
            scores[max(r - reach, 0) : r + reach + 1, max(c - reach, 0) : c + reach + 1]
            for r, c in np.array(places) // FINE_CELL
        )
        return bool(
            np.mean([np.sort(one.ravel())[-top:].mean() > threshold for one in around]) >= _CAUGHT
        )

    first = bisect_left(_WIDTHS, True, key=is_caught)
    return _WIDTHS[first] if first < len(_WIDTHS) else None


def statement(spot: int | None, blot: int | None) -> str:
    """What the trial showed, given the smallest faint and strong spots that were caught."""
    contrast = f"{_CONTRAST:.0%} darker or lighter"
    if spot:
        return f"It catches a spot {plural(spot, 'pixel')} across that is {contrast}."
    if blot:
        return (
            f"It catches a spot {plural(blot, 'pixel')} across of the opposite colour. One that "
            f"is only {contrast} may pass, as clean images differ by as much."
        )
    return "It caught none of the trial spots, even of the opposite colour."
