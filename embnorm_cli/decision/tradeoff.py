"""What other thresholds would catch of the known flaws, and what they would cost."""

import math
from collections.abc import Sequence
from typing import NamedTuple

# Times the model's own threshold.
_TRIED = (0.8, 0.9, 1.1, 1.25)
_DIGITS = 3


class Tradeoff(NamedTuple):
    """How many flawed and how many clean images score above a threshold."""

    threshold: float
    caught: int
    false_alarms: int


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
