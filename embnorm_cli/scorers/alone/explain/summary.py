"""The findings of `embnorm explain`, as JSON and in a sentence."""

from typing import Any

from embnorm_cli.scorers.alone.explain.evidence import LEAD, Evidence
from embnorm_cli.support.text import number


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
