"""A recipe holds every constant that shapes a score against other images."""

from dataclasses import dataclass
from typing import NamedTuple

from embnorm_cli.presets.preset import Glow
from embnorm_cli.registration.alignment import Lighting, Shifting
from embnorm_cli.scorers.references.colours import Colours
from embnorm_cli.views.canvas import Sizing


class Staging(NamedTuple):
    """How an image becomes the copy that the network sees.

    side, most_shrunk, most_side : the copy has about side² pixels. It grows up to most_side²
        where the image would otherwise be shrunk more than `most_shrunk` times.
    sample : so many references choose the size, the range of values and the template.
    rounding : a pixel this close to the template's takes the template's value, because on a flat
        area the network magnifies the faintest noise.
    paint : the grey that stands in for ignored pixels.
    holey : references with this share of holes are cut-out parts, whose holes are content.
    most_holes : so are the holes of an image that has more than this share.
    speck : a hole narrower than this takes the colour of its neighbours.
    """

    side: int
    most_shrunk: float
    most_side: int
    sizing: Sizing
    sample: int
    shifting: Shifting
    lighting: Lighting
    rounding: float
    paint: float
    holey: float
    most_holes: float
    speck: int


class Tokens(NamedTuple):
    """The network's tokens after `layers` are cut to `dims` principal components.

    window, overlap : in cells. A copy of more than `whole` windows' area is seen in windows;
        a side of up to `slack` windows is not cut.
    sample, sample_pixels : the components come from at most so many references and pixels.
    """

    layers: tuple[int, ...]
    dims: int
    window: int
    overlap: int
    whole: float
    slack: float
    sample: int
    sample_pixels: int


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


class Tolerating(NamedTuple):
    """How tolerances are learnt.

    least_peak : where references hardly differ, a measure is scaled as if its usual peak were
        this, so that rounding is not blown up to a score of 1.
    least_steadiness : no measure's weight falls to zero.
    detail : σ of the blur whose remainder counts as fine detail, in cells of the fine grid.
    """

    least_peak: float
    least_steadiness: float
    detail: float


class Copies(NamedTuple):
    """When two references count as one.

    equal, near : mean squared differences of their colours. Under `equal` they are copies. Under
        `near` they are copies if they are also closer than `share` of the usual distance.
    usual : that distance is this quantile of a reference's distances to all others. It is below
        the median so that, in a set of two products, it is a distance within one product.
    every : of the tokens, every nth is compared.
    one_picture : if more than this share are one picture, the source repeats itself exactly, as
        a renderer does, and they all count.
    """

    equal: float
    near: float
    share: float
    usual: float
    every: int
    one_picture: float


class Oddness(NamedTuple):
    """When a reference is far out: by `deviations` of the logarithm, and a factor on the median.

    fewest : with fewer references, no majority says what is usual.
    peak, everywhere, score : that factor, for what it shows or lacks in one place, for what it
        lacks in most places, and for its score.
    """

    fewest: int
    deviations: float
    peak: float
    everywhere: float
    score: float


@dataclass(frozen=True)
class Recipe:
    """A released recipe never changes, since stored models and thresholds depend on it.

    members : the bank keeps at most so many references. Others only help to set the threshold.
    margin : on the threshold, because setting references aside leaves it too low for its rate.
    """

    name: str
    staging: Staging
    tokens: Tokens
    colours: Colours
    measures: tuple[Measure, ...]
    tolerating: Tolerating
    copies: Copies
    oddness: Oddness
    members: int
    margin: float
    glow: Glow
