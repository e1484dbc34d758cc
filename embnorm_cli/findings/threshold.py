"""A threshold from clean images alone, and the images on which it may be trusted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from statistics import median
from typing import Any

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.options import require_share
from embnorm_cli.support.terms import Kind

DEFAULT_RATE = 0.05
_FEWEST_FOR_FILL = 4


@dataclass(frozen=True)
class Scope:
    """What the calibration images were like. `area` is their least and most valid pixels.

    fill : the largest share of one that was left out as fill.
    """

    kind: Kind
    channels: int
    area: tuple[int, int]
    fill: float = 0

    def require(self, kind: str, channels: int, area: int) -> None:
        """Refuse an image too unlike the calibration images for the threshold to hold."""
        if _sort(kind, channels) != _sort(self.kind, self.channels):
            raise InputError(
                f"this is a {channels}-channel {kind}, and the profile is for a "
                f"{self.channels}-channel {self.kind}",
                "Calibrate on images like this one.",
            )
        least, most = self.area
        if not least / 2 <= area <= most * 2:
            known = f"{least:,}" if least == most else f"{least:,} to {most:,}"
            raise InputError(
                f"its area of {area:,} valid pixels is not within half to twice the profile's "
                f"{known}, and the highest score grows with area",
                "Calibrate on images of this size.",
            )


def scope_of(images: Mapping[str, Mapping[str, Any]]) -> Scope:
    """The scope of calibration images, given by name with `kind`, `channels` and `valid_pixels`."""
    sorts = {(image["kind"], image["channels"]): name for name, image in images.items()}
    named = {_sort(kind, n): f"{name} is a {n}-channel {kind}" for (kind, n), name in sorts.items()}
    if len(examples := list(named.values())) > 1:
        raise InputError(" and ".join(examples[:2]), "Calibrate each kind of image separately.")
    areas = [image["valid_pixels"] for image in images.values()]
    fill = max(image.get("fill", 0) for image in images.values())
    return Scope(*max(sorts), (min(areas), max(areas)), fill)


def _sort(kind: str, channels: int) -> tuple[str, int]:
    """Grey and colour are one sort: a colour image that happens to be grey has one channel."""
    return kind, 1 if channels == 3 else channels


def require_rate(rate: float | None, threshold: float | None) -> None:
    """Refuse a rate that is no share, or that comes with a threshold."""
    if rate is None:
        return
    require_share("--false-alarm-rate", rate, example=DEFAULT_RATE)
    if threshold is not None:
        both = f"{spelled('--false-alarm-rate')} and {spelled('--fail-above')}"
        raise InputError(f"{both} both set the threshold", "Keep one.", option="--fail-above")


def images_needed(rate: float) -> int:
    """The fewest clean images that support a false-alarm rate."""
    return math.ceil(1 / _exact(rate)) - 1


def supported_rate(count: int) -> float:
    """The lowest false-alarm rate that so many clean images support, rounded up."""
    return math.ceil(1000 / (count + 1)) / 1000


def require_enough(count: int, rate: float) -> None:
    """Refuse a rate that so many clean images do not support."""
    if count < (needed := images_needed(rate)):
        supported = f"{supported_rate(count):g}"
        raise InputError(
            f"a false-alarm rate of {rate:g} needs at least {needed} clean images, "
            f"and these {count} support {supported}",
            f"Add images, or use {spelled('--false-alarm-rate', supported)}.",
            option="--false-alarm-rate",
        )


def conformal_threshold(scores: Sequence[float], rate: float) -> float:
    """The ⌈(n+1)(1−rate)⌉-th lowest of n clean scores.

    A new clean image is as likely to take any rank among them as any other, so it
    scores above this one with a probability of at most `rate`.
    """
    require_enough(len(scores), rate)
    return sorted(scores)[math.ceil((len(scores) + 1) * (1 - _exact(rate))) - 1]


def far_out(scores: Sequence[float]) -> list[int]:
    """The indices of the scores that are outliers.

    An outlier is over twice the median, and on a logarithmic scale over 3.5 robust standard
    deviations above it. Twenty times the median always is, as a few scores' spread is uncertain.
    """
    logs = [math.log(score) for score in scores]
    centre = median(logs)
    spread = 1.4826 * median(abs(value - centre) for value in logs)
    limit = min(max(3.5 * spread, math.log(2)), math.log(20))
    return [i for i, value in enumerate(logs) if value - centre > limit]


def odd_ones(scores: Sequence[float], fills: Sequence[float]) -> list[int]:
    """The indices of the images that are not to be trusted as clean.

    Each would make the gate pass its like: it scores far above the others, or it alone has
    so much fill.
    """
    odd = set(far_out(scores))
    if len(fills) >= _FEWEST_FOR_FILL and max(fills) > 2 * sorted(fills)[-2] + 0.01:
        odd.add(fills.index(max(fills)))
    return sorted(odd)


def _exact(rate: float) -> Fraction:
    # In floating point 20 × (1 − 0.05) can round up past 19.
    return Fraction(rate).limit_denominator(10**12) or Fraction(rate)
