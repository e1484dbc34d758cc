"""A recipe holds every constant that shapes a score against other images; and `reference-v2`."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from embnorm_cli.image.views.canvas import FIRST_SIZING, Sizing
from embnorm_cli.parts.colours import Colours
from embnorm_cli.parts.flats import Flatness
from embnorm_cli.parts.registration.alignment import Lighting, Shifting
from embnorm_cli.parts.registration.placing import Posing
from embnorm_cli.parts.registration.pose import Limits
from embnorm_cli.parts.surroundings import Surrounding
from embnorm_cli.screenshots.recipe import BASELINE_V1, PageRecipe
from embnorm_cli.support.terms import Glow


class Staging(NamedTuple):
    """How an image becomes the copy that the network sees.

    side, most_shrunk, most_side : the copy has about side² pixels. It grows up to most_side²
        where the image would otherwise be shrunk more than `most_shrunk` times.
    sample : so many references choose the size, the range of values and the template.
    rounding : a pixel this close to the template's takes the template's value, because on a flat
        area the network magnifies the faintest noise.
    paint : the grey that stands in for ignored pixels.
    most_holes : the holes of an image that has more than this share of them are content.
    speck : a hole narrower than this takes the colour of its neighbours.
    as_displayed : an image's colour profile and its opacity are applied first.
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
    most_holes: float
    speck: int
    as_displayed: bool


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
    integers: bool
    whitening: float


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
    ground : the weight of the plain ground around a part, where dust is common.
    top : an image's score is the mean over this share of its hottest places, or their maximum.
    """

    least_peak: float
    least_steadiness: float
    detail: float
    ground: float
    top: float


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
        least this share of the set.
    """

    equal: float
    near: float
    share: float
    usual: float
    every: int
    one_picture: float
    variant: float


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
    selecting: Tail
    members: int
    glow: Glow
    parts: Parts


REFERENCE_V2 = Recipe(
    name="reference-v2",
    staging=Staging(
        side=420,
        most_shrunk=2.3,
        most_side=840,
        sizing=FIRST_SIZING,
        sample=7,
        shifting=Shifting(reach=4, agreement=0.4, window=5, limit=0.03),
        lighting=Lighting(most=1.35, dark=0.15, saturated=0.99, least_share=0.02, every=3),
        rounding=1.6 / 255,
        paint=0.5,
        most_holes=0.5,
        speck=3,
        as_displayed=True,
    ),
    tokens=Tokens(
        layers=(4, 6, 9),
        dims=48,
        window=32,
        overlap=4,
        whole=1.5,
        slack=1.2,
        sample=24,
        sample_pixels=6_000_000,
        integers=True,
        whitening=0.5,
    ),
    colours=Colours(hue=2, edges=4, softness=1.5),
    measures=(
        Measure("unlike any place", weight=1, blur=0.5, widen=1, floor=1, least=0.01),
        Measure("unlike this place", weight=1, blur=1, widen=1, floor=1, least=0.01, power=0.5),
        Measure("missing", weight=2, blur=1, widen=1, floor=0.3, least=0.01, power=0.5),
        Measure("colour", weight=0.7, blur=1.5, widen=1, floor=1, least=0.001, power=0.5),
    ),
    tolerating=Tolerating(least_peak=0.5, least_steadiness=0.03, detail=4, ground=0.7, top=0.006),
    copies=Copies(
        equal=1e-7, near=3e-4, share=0.14, usual=0.4, every=5, one_picture=0.8, variant=0.2
    ),
    selecting=Tail(
        least=0.18, spread=0.95, between=(0.15, 0.7), few=2, sure=3, far=0.5, far_spread=3.5
    ),
    members=32,
    glow=Glow(1.25, 4),
    parts=Parts(
        posing=Posing(
            side=144,
            bump=Limits(angle=math.radians(12), shift=0.07),
            spread=2,
            gain=0.1,
            least_match=0.65,
            detail=0.15,
            margin=0.06,
            least_zoom=1.15,
            most_lost=0.02,
        ),
        surrounding=Surrounding(band=0.08, colours=48, spread=2, least=0.1, thin=2.5),
        flatness=Flatness(large=0.25, known=0.01, levels=2),
        pages=BASELINE_V1,
        one_page=0.5,
        near_a_change=3,
        drawn=0.05,
        ground=(0.6, 0.3, 0.7),
        widest_dropout=0.15,
        hole_spread=2,
        certain=2,
        much_enlarged=2,
        softening=0.8,
    ),
)
