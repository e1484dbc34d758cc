"""What `embnorm explain` found, as plain data for the figure and the JSON."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from embnorm_cli.scorers.alone.explain.rivals import Rival
from embnorm_cli.support.arrays import Floats

# A point that only just tops the background is part of its tail.
MARGIN = 1.2
# A point stands alone where it scores so many times the strongest other spot. Two like flaws
# can differ by a factor of 2.
LEAD = 3


@dataclass(frozen=True)
class Exhibit:
    """The point in the one graph that holds it.

    psi : |ψₖ| at the point, for each of `eigenvalues`.
    leading, pictures : the k with the largest, and those ψₖ on the grid `centres`.
    size : the side of the image area that a point describes.
    places : the (row, column) of the point, then of its nearest neighbours.
    distances : to the neighbours, as multiples of the usual distance to a nearest one.
    """

    eigenvalues: Floats
    psi: Floats
    leading: list[int]
    pictures: Floats
    centres: tuple[Floats, Floats]
    size: float
    places: list[tuple[int, int]]
    distances: list[float]


@dataclass(frozen=True)
class Evidence:
    """views, shares : each view's name and its share of the score; `view` is the one shown.

    curve : for each of `counts`, the point's score, the background's median and its value
        at the preset's quantile, and the score of the strongest other spot.
    heatmaps : thinned, for a few of `counts`.
    reach : within so many pixels, the point's surroundings share its heat.
    rival : the strongest other spot of the whole image, at the asked I.
    ordinary : whether clean images reach this score; None if the preset has no scale.
    """

    point: tuple[int, int]
    score: float
    indices: range
    views: list[str]
    shares: list[float]
    view: int
    counts: list[int]
    curve: Floats
    heatmaps: dict[int, Floats]
    exhibit: Exhibit
    settings: dict[str, Any]
    reach: float
    rival: Rival | None = None
    ordinary: bool | None = None
    origin: tuple[int, int] = (0, 0)

    def in_image(self, place: tuple[int, int]) -> tuple[int, int]:
        """Places are within the window that was explained, whose corner is `origin`."""
        return place[0] + self.origin[0], place[1] + self.origin[1]

    def standing_out(self) -> tuple[int, int] | None:
        """The run of |I| around the best one in which the point clearly tops the background."""
        return self._run_above(self.curve[:, 2], MARGIN)

    def standing_alone(self) -> tuple[int, int] | None:
        """Likewise, where it clearly tops every other spot."""
        return self._run_above(self.curve[:, 3], LEAD)

    def _run_above(self, level: Floats, margin: float) -> tuple[int, int] | None:
        contrast = self.curve[:, 0] / np.maximum(level, 1e-30)
        first = last = int(np.argmax(contrast))
        if contrast[first] <= margin:
            return None
        while first > 0 and contrast[first - 1] > margin:
            first -= 1
        while last + 1 < len(contrast) and contrast[last + 1] > margin:
            last += 1
        return self.counts[first], self.counts[last]
