"""What `embnorm fit` says of its model, as JSON and in words."""

import math
from collections.abc import Sequence

from embnorm_cli.parts.fitting import CONTRAST
from embnorm_cli.parts.model import Model
from embnorm_cli.parts.teaching import Taught
from embnorm_cli.reports.record import SCHEMA, Record
from embnorm_cli.support.text import number, plural, printable

# Times the model's own threshold.
_TRIED = (0.8, 0.9, 1.1, 1.25)
_DIGITS = 3
# A threshold, and how many flawed and how many clean images score above it.
Tradeoff = tuple[float, int, int]


def fit_record(path: str, taught: Taught) -> Record:
    """The JSON."""
    model, before, flaws, changed = taught
    found, keys = model.findings, ("threshold", "caught", "false_alarms")
    return {
        "schema": SCHEMA,
        "profile": path,
        "threshold": model.threshold,
        "reference_threshold": before.threshold,
        "false_alarm_rate": found.rate,
        "images": found.images,
        "copies": found.copies,
        "set_aside": found.set_aside,
        "weakest_spot": found.weakest_spot,
        "preset": model.bank.recipe.name,
        "pose": model.bank.stage.summary()[0],
        "added": found.added,
        "known_flaws": flaws,
        "changed": changed,
        "by_threshold": [dict(zip(keys, row, strict=True)) for row in _tradeoffs(model, flaws)],
    }


def fit_lines(path: str, taught: Taught) -> list[str]:
    """One line; what the user's knowledge changed; and with known flaws a small table."""
    model, before, flaws, changed = taught
    found, pose = model.findings, model.bank.stage.summary()[1]
    used = plural(found.images - found.copies - len(found.set_aside), "clean image")
    rate = f", for a false-alarm rate of {found.rate:g} on images like them" if found.rate else ""
    added = f" The marks added {found.added} of them." if found.added else ""
    lines = [
        f"{printable(path)}: threshold {number(model.threshold)} from {used}{rate}.{added} {pose} "
        + _statement(found.weakest_spot, found.weakest_blot)
    ]
    if model.threshold != before.threshold:
        lines += [f"The references alone would give the threshold {number(before.threshold)}."]
    if changed:
        lines += ["", "Verdicts that differ from those of the references alone:"]
        verbs = {"ok": "now passes", "anomalous": "now fails "}
        lines += [f"  {verbs[one['status']]}  {printable(one['input'])}" for one in changed]
    elif found.added or flaws:
        lines += ["No known image gets another verdict than from the references alone."]
    if flaws:
        caught = sum(flaw["caught"] for flaw in flaws)
        lines += ["", f"It catches {caught} of {plural(len(flaws), 'known flaw')}:"]
        lines += [
            f"  {'caught' if flaw['caught'] else 'PASSES'} {number(flaw['score']):>8}  "
            + printable(flaw["input"])
            for flaw in flaws
        ]
        lines += ["", "  --fail-above   flaws caught   clean images that would fail"]
        lines += [
            f"{number(threshold):>14}{f'{flawed} of {len(flaws)}':>15}"
            f"{f'{clean} of {len(model.clean_scores)}':>15}"
            + ("   the model's own" if threshold == model.threshold else "")
            for threshold, flawed, clean in _tradeoffs(model, flaws)
        ]
    return lines


def _statement(spot: int | None, blot: int | None) -> str:
    """What the trial showed, given the smallest faint and strong spots that were caught."""
    contrast = f"{CONTRAST:.0%} darker or lighter"
    if spot:
        return f"It catches a spot {plural(spot, 'pixel')} across that is {contrast}."
    if blot:
        return (
            f"It catches a spot {plural(blot, 'pixel')} across of the opposite colour. One that "
            f"is only {contrast} may pass, as clean images differ by as much."
        )
    return "It caught none of the trial spots, even of the opposite colour."


def _tradeoffs(model: Model, flaws: Sequence[Record]) -> list[Tradeoff]:
    scores = [flaw["score"] for flaw in flaws]
    return tradeoffs(scores, model.clean_scores, model.threshold) if scores else []


def tradeoffs(flawed: Sequence[float], clean: Sequence[float], threshold: float) -> list[Tradeoff]:
    """Rising: a few around `threshold`, itself, and the highest that catches every flaw."""
    tried = {threshold, *(float(f"{share * threshold:.{_DIGITS}g}") for share in _TRIED)}
    if (least := min(flawed)) > 0:
        unit = 10.0 ** (math.floor(math.log10(least)) + 1 - _DIGITS)
        tried.add(float(f"{(math.ceil(least / unit - 1e-9) - 1) * unit:.{_DIGITS}g}"))
    return [(t, sum(s > t for s in flawed), sum(s > t for s in clean)) for t in sorted(tried)]
