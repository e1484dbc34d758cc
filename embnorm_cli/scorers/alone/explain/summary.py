"""The findings of `embnorm explain`, as JSON and in a sentence."""

from typing import Any

from embnorm_cli.scorers.alone.explain.evidence import Evidence
from embnorm_cli.support.text import number


def explanation_fields(evidence: Evidence) -> dict[str, Any]:
    """The fields that follow `schema`, `input`, `part` and `status`."""
    exhibit, span = evidence.exhibit, evidence.standing_out()
    curve = zip(evidence.counts, evidence.curve.tolist(), strict=True)
    neighbours = zip(map(evidence.in_image, exhibit.places[1:]), exhibit.distances, strict=True)
    row, column = evidence.in_image(evidence.point)
    return {
        "row": row,
        "col": column,
        "score": evidence.score,
        "stands_out": span and list(span),
        "curve": [
            {"I": count, "score": score, "background_median": median, "background_quantile": top}
            for count, (score, median, top) in curve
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
    """Whether the point stands out, and whether |I| is right for it."""
    (row, column), asked, most = (
        evidence.in_image(evidence.point),
        evidence.indices.stop,
        evidence.counts[-1],
    )
    start = f"row {row}, col {column} scores {number(evidence.score)}"
    span = evidence.standing_out()
    if span is None:
        return f"{start} and does not stand out for any |I| up to {most}"
    first, last = span
    if evidence.ordinary and first <= asked <= last:
        return f"{start}, as spots in clean images do: no finding, though it tops the background"
    text = f"{start} and stands out for |I| from {first} to {'at least ' * (last == most)}{last}"
    if first <= asked <= last:
        return f"{text}, so {asked} suits it" + " (no verdict)" * (evidence.ordinary is None)
    advice = f"try --I {round((first * last) ** 0.5)}"
    return (
        f"{start}, as spots in clean images do; if it is a flaw, {advice}"
        if evidence.ordinary
        else f"{text}; {advice}"
    )
