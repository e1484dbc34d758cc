"""A recipe holds every constant that shapes a score against other images."""

from dataclasses import dataclass
from typing import NamedTuple

from embnorm_cli.presets.preset import Glow
from embnorm_cli.registration.alignment import Lighting, Shifting
from embnorm_cli.registration.placing import Posing
from embnorm_cli.scorers.baseline.recipe import PageRecipe
from embnorm_cli.scorers.references.colours import Colours
from embnorm_cli.scorers.references.flats import Flatness
from embnorm_cli.scorers.references.surroundings import Surrounding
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


class Parts(NamedTuple):
    """What a stage needs to find the part, and to judge whatever the network does not see.

    pages : how rendered references are aligned with an image, or compared if they are all one.
    one_page : under this correlation, two rendered references are different pages.
    near_a_change : on a page, a finding lies within so many fine cells of a changed pixel.
    drawn : references are rendered if this share of their pixels at edges is exactly equal.
    ground : the colour that shows through transparent pixels and holes.
    widest_dropout : as a share of the side. Holes in the references up to this width are a
        sensor's dropouts, and up to `hole_spread` times their width is then usual.
    certain : so many thresholds are added where an image fails whatever it scores.
    much_enlarged, softening : a part that is enlarged more is first blurred by this σ. Otherwise
        the network would see the steps that its edges get when it is turned.
    """

    posing: Posing
    surrounding: Surrounding
    flatness: Flatness
    pages: PageRecipe
    one_page: float
    near_a_change: int
    drawn: float
    ground: tuple[float, float, float]
    widest_dropout: float
    hole_spread: float
    certain: float
    much_enlarged: float
    softening: float


class Tokens(NamedTuple):
    """The network's tokens after `layers` are cut to `dims` principal components.

    window, overlap : in cells. A copy of more than `whole` windows' area is seen in windows;
        a side of up to `slack` windows is not cut.
    sample, sample_pixels : the components come from at most so many references and pixels.
    integers : the network takes its products in 8 bits.
    whitening : each component is divided by its spread to this power, so that a rare direction
        counts for more.
    """

    layers: tuple[int, ...]
    dims: int
    window: int
    overlap: int
    whole: float
    slack: float
    sample: int
    sample_pixels: int
    integers: bool = False
    whitening: float = 0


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


class Tolerating(NamedTuple):
    """How tolerances are learnt.

    least_peak : where references hardly differ, a measure is scaled as if its usual peak were
        this, so that rounding is not blown up to a score of 1.
    least_steadiness : no measure's weight falls to zero.
    detail : σ of the blur whose remainder counts as fine detail, in cells of the fine grid.
    by_layout : a steady layout is enough for the tokens' own places to count. Otherwise it takes
        steady detail.
    ground : the weight of the plain ground around a part, where dust is common.
    top : an image's score is the mean over this share of its hottest places, or their maximum.
    """

    least_peak: float
    least_steadiness: float
    detail: float
    by_layout: bool = True
    ground: float = 1
    top: float = 0


class Copies(NamedTuple):
    """When two references count as one.

    equal, near : mean squared differences of their colours. Under `equal` they are copies. Under
        `near` they are copies if they are also closer than `share` of the usual distance.
    usual : that distance is this quantile of a reference's distances to all others. It is below
        the median so that, in a set of two products, it is a distance within one product.
    every : of the tokens, every nth is compared.
    one_picture : if more than this share are one picture, the source repeats itself exactly, as
        a renderer does, and they all count.
    variant : the references of one variant of a product are much closer to each other than to
        the rest, and are no copies for that. Most are taken to belong to a variant that has at
        least this share of the set. 0 allows for no variants.
    """

    equal: float
    near: float
    share: float
    usual: float
    every: int
    one_picture: float
    variant: float = 0


class Oddness(NamedTuple):
    """When a reference is far out: by `deviations` of the logarithm, and a factor on the median.

    fewest : with fewer references, no majority says what is usual.
    peak, everywhere, score : that factor, for what it shows or lacks in one place, for what it
        lacks in most places, and for its score.
    margin : on the threshold, because setting references aside leaves it too low for its rate.
    """

    fewest: int
    deviations: float
    peak: float
    everywhere: float
    score: float
    margin: float


class Tail(NamedTuple):
    """How the threshold follows from the middle of the references' scores, in logarithms.

    The highest score of a few references is mostly chance, or a flaw, so it is not used.

    least, spread, between : at a rate of 5%, the threshold lies above the median by `spread` times
        the distance `between` these two quantiles, and by at least `least`.
    few : that grows by so many times 1/n, as the median of few references is unsure.
    sure : the threshold is never under the score that guarantees the rate, if so many references
        lie at or above that score.
    far, far_spread : a reference is set aside if it lies above the median by `far`, and by
        `far_spread` times the distance between the quartiles.
    """

    least: float
    spread: float
    between: tuple[float, float]
    few: float
    sure: int
    far: float
    far_spread: float


@dataclass(frozen=True)
class Recipe:
    """A released recipe never changes, since stored models and thresholds depend on it.

    members : the bank keeps at most so many references. Others only help to set the threshold.
    selecting : how references are set aside, and how the threshold is found.
    """

    name: str
    staging: Staging
    tokens: Tokens
    colours: Colours
    measures: tuple[Measure, ...]
    tolerating: Tolerating
    copies: Copies
    selecting: Oddness | Tail
    members: int
    glow: Glow
    parts: Parts | None = None
