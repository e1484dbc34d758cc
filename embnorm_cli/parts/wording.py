"""What `embnorm fit` says of its model, as JSON and in words."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from embnorm_cli.parts.fitting import CONTRAST
from embnorm_cli.parts.model import Model
from embnorm_cli.reports.record import SCHEMA, Record
from embnorm_cli.support.text import number, plural, printable

# Times the model's own threshold.
_TRIED = (0.8, 0.9, 1.1, 1.25)
_DIGITS = 3


class Tradeoff(NamedTuple):
    """How many flawed and how many clean images score above a threshold."""

    threshold: float
    caught: int
    false_alarms: int


def fit_record(path: str, model: Model, flaws: Sequence[Record]) -> Record:
    """`flaws` are the known ones, each with `input`, `score` and `caught`."""
    found = model.findings
    return {
        "schema": SCHEMA,
        "profile": path,
        "threshold": model.threshold,
        "false_alarm_rate": found.rate,
        "images": found.images,
        "copies": found.copies,
        "set_aside": found.set_aside,
        "weakest_spot": found.weakest_spot,
        "preset": model.bank.recipe.name,
        "pose": model.bank.stage.summary()[0],
        "added": found.added,
        "known_flaws": list(flaws),
        "by_threshold": [row._asdict() for row in _tradeoffs(model, flaws)],
    }


def fit_lines(path: str, model: Model, flaws: Sequence[Record]) -> list[str]:
    """One line, and with known flaws a small table."""
    found, pose = model.findings, model.bank.stage.summary()[1]
    used = plural(found.images - found.copies - len(found.set_aside), "clean image")
    rate = f", for a false-alarm rate of {found.rate:g} on images like them" if found.rate else ""
    added = f" The marks added {found.added} of them." if found.added else ""
    lines = [
        f"{printable(path)}: threshold {number(model.threshold)} from {used}{rate}.{added} {pose} "
        + _statement(found.weakest_spot, found.weakest_blot)
    ]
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
            f"{number(row.threshold):>14}{f'{row.caught} of {len(flaws)}':>15}"
            f"{f'{row.false_alarms} of {len(_clean(model))}':>15}"
            + ("   the model's own" if row.threshold == model.threshold else "")
            for row in _tradeoffs(model, flaws)
        ]
    return lines


def passing_flaw(flaw: Record, model: Model) -> str:
    """The warning for a known flaw that the model lets through."""
    return (
        f"{flaw['input']}: this known flaw PASSES, as its score {number(flaw['score'])} is not "
        f"above {number(model.threshold)}. Give `detect` a lower --fail-above, or check that no "
        "reference has such a flaw."
    )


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
    return tradeoffs(scores, _clean(model), model.threshold) if scores else []


def _clean(model: Model) -> Sequence[float]:
    """Each reference's score as if it were new. Those that are all one page do not differ."""
    page, scores = model.bank.stage.page, model.findings.scores
    return [0] * len(scores) if page and page.only else scores


def tradeoffs(flawed: Sequence[float], clean: Sequence[float], threshold: float) -> list[Tradeoff]:
    """Rising: a few around `threshold`, itself, and the highest that catches every flaw."""
    tried = {threshold, *(float(f"{share * threshold:.{_DIGITS}g}") for share in _TRIED)}
    if min(flawed) > 0:
        tried.add(_just_under(min(flawed)))
    return [
        Tradeoff(one, *(sum(score > one for score in scores) for scores in (flawed, clean)))
        for one in sorted(tried)
    ]


def _just_under(score: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(score)) + 1 - _DIGITS)
    return float(f"{(math.ceil(score / unit - 1e-9) - 1) * unit:.{_DIGITS}g}")
