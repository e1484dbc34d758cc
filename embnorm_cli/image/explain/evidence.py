"""What `explain` has found about one point, as values, as JSON and in words."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from embnorm_cli.support.arrays import Floats
from embnorm_cli.support.text import number

# A point that only just tops the background is part of its tail.
MARGIN = 1.2
# A point stands alone where it scores so many times the strongest other spot. Two like flaws
# can differ by a factor of 2.
LEAD = 3


class Rival(NamedTuple):
    """The peak of another spot."""

    row: int
    col: int
    score: float


def rival_of(heatmap: Floats, point: tuple[int, int], reach: float) -> Rival | None:
    """The highest peak that is over `reach` pixels away, and is no part of the point's own spot.

    That spot ends where the heat is halfway, in logarithms, from the point's to the median.
    """
    heat = np.nan_to_num(heatmap, nan=0)
    here, sample = float(heat[point]), heatmap[::3, ::3]
    median = float(np.nanmedian(sample if np.isfinite(sample).any() else heatmap))
    others = (heat > 0) & (heat == ndimage.maximum_filter(heat, 3))
    if here > median > 0:
        spots = ndimage.label(heat >= (here * median) ** 0.5)[0]
        others &= spots != spots[point]
    rows, columns = np.nonzero(others)
    away = np.maximum(abs(rows - point[0]), abs(columns - point[1])) > reach
    rows, columns = rows[away], columns[away]
    if not rows.size:
        return None
    best = int(np.argmax(heat[rows, columns]))
    return Rival(int(rows[best]), int(columns[best]), float(heat[rows[best], columns[best]]))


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
    early : the share of the views' score that the sum over the early eigenvectors gives.
    emphasis : the name and size of the factor by which the pixel itself raises that score.
    rival : the strongest other spot of the whole image, at the asked I.
    heat : the heatmap of the window, at the asked I.
    relative : whether scores are multiples of the heatmap's median.
    is_finding : whether `detect` says that it stands out.
    lead : if it is the hottest pixel of the first finding, its score over that of the next spot.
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
    early: float
    emphasis: tuple[str, float] | None
    heat: Floats
    relative: bool
    rival: Rival | None = None
    is_finding: bool = False
    lead: float | None = None
    origin: tuple[int, int] = (0, 0)

    def in_image(self, place: tuple[int, int]) -> tuple[int, int]:
        """Places are within the window that was explained, whose corner is `origin`."""
        return place[0] + self.origin[0], place[1] + self.origin[1]

    def factors(self) -> dict[str, float]:
        """By name. Their product is the score."""
        if not self.emphasis:
            return {"spectral": self.score}
        name, factor = self.emphasis
        return {"spectral": self.score / factor, name: factor}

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


def explanation_fields(evidence: Evidence) -> dict[str, Any]:
    """The fields that follow `schema`, `input`, `part` and `status`."""
    exhibit, span, alone = evidence.exhibit, evidence.standing_out(), evidence.standing_alone()
    curve = zip(evidence.counts, evidence.curve.tolist(), strict=True)
    neighbours = zip(map(evidence.in_image, exhibit.places[1:]), exhibit.distances, strict=True)
    row, column = evidence.in_image(evidence.point)
    return {
        "row": row,
        "col": column,
        "score": evidence.score,
        "is_finding": evidence.is_finding,
        "factors": evidence.factors(),
        "early_share": evidence.early,
        "stands_out": span and list(span),
        "stands_alone": alone and list(alone),
        "next_spot": evidence.rival and evidence.rival._asdict(),
        "curve": [
            {"I": count, "score": score, "background_median": median, "background_quantile": top}
            for count, (score, median, top, _) in curve
        ],
        "views": [
            {"name": name, "share": share}
            for name, share in zip(evidence.views, evidence.shares, strict=True)
        ],
        "view": evidence.view,
        "eigenvalues": exhibit.eigenvalues.tolist(),
        "psi": exhibit.psi.tolist(),
        "top_eigenvectors": exhibit.leading,
        "neighbors": [{"row": r, "col": c, "distance": d} for (r, c), d in neighbours],
        "settings": evidence.settings,
    }


def conclusion(evidence: Evidence) -> str:
    """One sentence: whether the point stands out, as `detect` has it, and by how much."""
    row, column = evidence.in_image(evidence.point)
    verdict = "stands out" if evidence.is_finding else "does not stand out"
    unit = " times the heatmap's median" if evidence.relative else ""
    text = f"row {row}, col {column} {verdict}: it scores {number(evidence.score)}{unit}"
    rival, span = evidence.rival, evidence.standing_out()
    if evidence.lead:
        return f"{text}, and is {number(evidence.lead, 2)} times as strong as the next spot"
    if not evidence.is_finding and span and not span[0] <= evidence.indices.stop <= span[1]:
        return f"{text}; if it is a flaw, try --I {round((span[0] * span[1]) ** 0.5)}"
    if rival and rival.score > evidence.score:
        where = f"row {rival.row}, col {rival.col}"
        return f"{text}, and the spot at {where} scores {number(rival.score)}"
    return text
