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
    early: float
    emphasis: tuple[str, float] | None
    rival: Rival | None = None
    ordinary: bool | None = None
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
    """How the point compares with the background and with other spots, and for which |I|."""
    row, column = evidence.in_image(evidence.point)
    asked, most = evidence.indices.stop, evidence.counts[-1]
    unit = "" if evidence.ordinary is None else " times the heatmap's median"
    start = f"row {row}, col {column} scores {number(evidence.score)}{unit}"
    if (span := evidence.standing_out()) is None:
        return f"{start} and does not stand out for any |I| up to {most}"
    if not span[0] <= asked <= span[1]:
        if evidence.ordinary:
            return f"{start}, as spots in clean images do; if it is a flaw, {_advice(span)}"
        return f"{start} and stands out only {_spelled(span, most)}; {_advice(span)}"
    if evidence.ordinary:
        start += ", as spots in clean images can"
    return f"{start}{_among_spots(evidence)}"


def _among_spots(evidence: Evidence) -> str:
    """The hottest pixel of any image tops the background, so other spots are the measure."""
    rival, alone, most = evidence.rival, evidence.standing_alone(), evidence.counts[-1]
    if rival is None:
        return "; the image has no other spot to compare it with"
    other = f"{number(rival.score)} at row {rival.row}, col {rival.col}"
    if evidence.score > LEAD * rival.score:
        lead = number(evidence.score / rival.score, 2)
        return f"; it stands alone, at {lead} times the next spot ({other})" + (
            f", and at over {LEAD} times {_spelled(alone, most)}" if alone else ""
        )
    text = f"; it does not stand alone, as another spot scores {other}"
    if alone is None:
        return f"{text}, and no |I| up to {most} sets it apart"
    if alone[0] <= evidence.indices.stop <= alone[1]:  # The other spot is in another window.
        return text
    return f"{text}; it leads {_spelled(alone, most)}"


def _spelled(span: tuple[int, int], most: int) -> str:
    first, last = span
    if first == last:
        return f"at |I| = {first}"
    return f"for |I| from {first} to {'at least ' * (last == most)}{last}"


def _advice(span: tuple[int, int]) -> str:
    return f"try --I {round((span[0] * span[1]) ** 0.5)}"
