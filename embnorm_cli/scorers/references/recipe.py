"""Every constant of `reference-v1`. Stored models depend on them, so they never change."""

from typing import NamedTuple

NAME = "reference-v1"

# The network sees a copy of about SIDE² pixels. Its tokens after LAYERS are cut to DIMS values.
SIDE, LAYERS, DIMS = 448, (4, 6, 9), 96
# An image is shrunk at most so many times, until its copy has MOST_SIDE² pixels. The network
# sees such a copy in windows of WINDOW cells, which overlap by OVERLAP.
MOST_SHRUNK, MOST_SIDE, WINDOW, OVERLAP = 2.3, 840, 32, 4
# On a flat area the network magnifies the faintest noise. So a pixel that differs from the
# template's by no more than rounding does takes the template's value.
ROUNDING = 1.6 / 255
# A shift of up to so many pixels of the copy is undone, if fine detail then correlates so well.
REACH, AGREEMENT = 4, 0.4
# So is a change of light by up to this factor.
LIGHT = 1.08


class Measure(NamedTuple):
    """One distance from an image to the references, and how much of it a place tolerates.

    blur : σ in cells, over the distances.
    widen : σ in cells, over the most that a left-out reference differed at each place.
    floor : times the references' mean distance, added to every place's tolerance.
    least : added too. It is all the tolerance that identical references leave.
    """

    name: str
    weight: float
    blur: float
    widen: float
    floor: float
    least: float


MEASURES = (
    Measure("unlike any place", weight=1, blur=0.5, widen=2, floor=1, least=0.003),
    Measure("unlike this place", weight=1, blur=2, widen=2, floor=1, least=0.003),
    Measure("missing", weight=2, blur=1, widen=1, floor=0.3, least=0.003),
    Measure("colour", weight=0.7, blur=0.7, widen=2, floor=1, least=0.001),
)
