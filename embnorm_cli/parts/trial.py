"""Try a gate on a reference with planted spots, to tell the smallest that it catches."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from embnorm_cli.network.tokens import Network
from embnorm_cli.parts.gathering import Reference
from embnorm_cli.parts.looks import FINE_CELL
from embnorm_cli.parts.page import Page
from embnorm_cli.parts.selection import Selection
from embnorm_cli.parts.tolerance import parts
from embnorm_cli.screenshots.changes import change_of
from embnorm_cli.support.arrays import Floats, block_maxima, in_8_bits

# The scores on the fine grid, for a prepared copy.
Scoring = Callable[[Floats], Floats]
# From a spot's pixels to those of the planted one.
Planting = Callable[[Floats], Floats]

# Of a faint spot.
CONTRAST = 0.25
# In pixels of the copy.
_WIDTHS = (3, 4, 6, 9, 14, 22, 36)
_SPOTS_A_SIDE, _CAUGHT = 3, 0.75
# Of a page, a corner of so many pixels a side is tried.
_CORNER = 400


def trial(
    chosen: Selection, references: Sequence[Reference], network: Network, threshold: float
) -> tuple[int | None, int | None]:
    """The smallest faint spot that is caught, or else the smallest strong one.

    In pixels of the references, on a typical one that is left out.
    """
    bank, stage, recipe = chosen.bank, chosen.bank.stage, chosen.bank.recipe
    if stage.page and stage.page.only:
        return _trial_on(stage.page, threshold), None
    typical = int(np.argsort(chosen.tolerances.scores)[len(chosen.kept) // 2])
    with references[chosen.kept[typical]].opened() as scene:
        pixels = stage.prepare(scene).pixels
    if others := [member for i, member in enumerate(bank.members) if i != typical]:
        without = [one[typical] for one in chosen.tolerances.without]
        bank = replace(bank, members=others, tolerances=without)

    def heat(planted: Floats) -> Floats:
        maps = bank.nearest(bank.distances(bank.look(planted, network)))
        return np.asarray(np.sum(parts(maps, bank.tolerances, recipe), axis=0))

    top = max(1, round(recipe.top * (math.prod(stage.size) / FINE_CELL**2)))
    spot = _weakest_spot(pixels, heat, threshold, _faint, top)
    blot = None if spot else _weakest_spot(pixels, heat, threshold, _strong, top)
    scale = math.sqrt(np.linalg.det(stage.to_references()))
    return spot and math.ceil(spot * scale), blot and math.ceil(blot * scale)


def _trial_on(page: Page, threshold: float) -> int | None:
    """The same for a picture that is compared as a baseline is; its top left corner will do."""
    old = np.ascontiguousarray(page.pixels[:_CORNER, :_CORNER])

    def heat(planted: Floats) -> Floats:
        return block_maxima(change_of(in_8_bits(planted), old, None).heat, FINE_CELL)

    return _weakest_spot(old / np.float32(255), heat, threshold, _faint, 1)


def _faint(pixels: Floats) -> Floats:
    """A quarter of the range darker or lighter."""
    return pixels + CONTRAST * (-1 if pixels.mean() > 0.5 else 1)


def _strong(pixels: Floats) -> Floats:
    """Each channel at the far end of its range."""
    return np.broadcast_to(pixels.mean(axis=0) < 0.5, pixels.shape).astype(np.float32)


def _weakest_spot(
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
