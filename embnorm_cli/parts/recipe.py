"""What differs between the recipes for a score against other images; and `reference-v2`.

A released recipe never changes, since stored models and thresholds depend on it. That also holds
for the constants, beside their code, that prepare an image or score it.
"""

from dataclasses import dataclass
from typing import NamedTuple


class Measure(NamedTuple):
    """One distance from an image to the references, and how much of it a place tolerates.

    blur : σ in cells, over the distances.
    widen : σ in cells, over the most that a left-out reference differed at each place.
    floor : times the references' mean distance, added to every place's tolerance.
    least : added too. It is all the tolerance that identical references leave.
    power : of its ratio to the tolerance. Below 1, one odd clean image counts for less.
    """

    name: str
    weight: float
    blur: float
    widen: float
    floor: float
    least: float
    power: float = 1


@dataclass(frozen=True)
class Recipe:
    """as_displayed : an image's colour profile and its opacity are applied first.

    most_light : a change of light by up to this factor is undone.
    integers : the network takes its products in 8 bits.
    dims : its tokens are cut to so many principal components.
    top : an image's score is the mean over this share of its hottest places, or their maximum.
    """

    name: str
    as_displayed: bool
    most_light: float
    integers: bool
    dims: int
    measures: tuple[Measure, ...]
    top: float
    warm: float


REFERENCE_V2 = Recipe(
    name="reference-v2",
    as_displayed=True,
    most_light=1.35,
    integers=True,
    dims=48,
    measures=(
        Measure("unlike any place", weight=1, blur=0.5, widen=1, floor=1, least=0.01),
        Measure("unlike this place", weight=1, blur=1, widen=1, floor=1, least=0.01, power=0.5),
        Measure("missing", weight=2, blur=1, widen=1, floor=0.3, least=0.01, power=0.5),
        Measure("colour", weight=0.7, blur=1.5, widen=1, floor=1, least=0.001, power=0.5),
    ),
    top=0.006,
    warm=1.25,
)
