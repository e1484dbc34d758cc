"""Every constant that shapes a score against a baseline. A released recipe never changes."""

from dataclasses import dataclass
from typing import NamedTuple

from embnorm_cli.screenshots.rows import Aligning


class Freedom(NamedTuple):
    """How far a matched patch may be changed to fit, and how much may then be left over.

    shift, stretch : in pixels, the latter from the patch's middle to its edge.
    weight : the share by which strokes may be darker or lighter.
    blur : how much sharper or softer they may be.
    limit : the largest difference that is left, as a share of the patch's contrast.
    """

    shift: float
    stretch: float
    weight: float
    blur: float
    limit: float


class Matching(NamedTuple):
    """Patches of `patch` pixels, every `stride`, of the brightness under a Gaussian of σ `blur`.

    reach : a match is sought up to so many rows and columns away.
    candidates : so many of the best places are fitted.
    settled : a patch that is this share of the limit from its match at once is not sought further.
    least_contrast : added to each patch's own, so that faint noise on a plain area is not blown up.
    hue : the limit for a difference in hue, on a scale where brightness runs from 0 to 1.
    flat : the limit for a difference in a plain area, in levels of 255.
    """

    patch: int
    stride: int
    blur: float
    reach: tuple[int, int]
    candidates: int
    settled: float
    least_contrast: float
    hue: float
    flat: float


class Noise(NamedTuple):
    """On a noisy page the limit is `times` this `quantile` of the differences, up to `most`."""

    quantile: float
    times: float
    most: float


@dataclass(frozen=True)
class PageRecipe:
    """ground : the colour that shows through transparent pixels.

    margin : so many pixels of blank margin, more or less, are tolerated.
    drift, steady_drift : so many rows may come or go within a page, if it renders differently
        and if it does not.
    few_places, few_cells : if no more places and no larger share of its content are drawn
        otherwise, a page is rendered as its baseline is. Then the freedom is `strict`, and
        nothing may move by more than a pixel. Otherwise it is `loose`.
    """

    name: str
    ground: tuple[float, float, float]
    aligning: Aligning
    margin: int
    drift: int
    steady_drift: int
    matching: Matching
    few_places: int
    few_cells: float
    strict: Freedom
    loose: Freedom
    noise: Noise


BASELINE_V1 = PageRecipe(
    name="baseline-v1",
    ground=(0.6, 0.3, 0.7),
    aligning=Aligning(
        strip=32, block=32, farthest=2000, searches=24, offsets=8, noise=0.3, edit=0.5, gap=0.7
    ),
    margin=20,
    drift=4,
    steady_drift=1,
    matching=Matching(
        patch=10,
        stride=4,
        blur=0.9,
        reach=(3, 16),
        candidates=3,
        settled=0.6,
        least_contrast=0.3,
        hue=0.08,
        flat=4,
    ),
    few_places=4,
    few_cells=0.1,
    strict=Freedom(shift=0.6, stretch=0, weight=0.1, blur=0.1, limit=0.18),
    loose=Freedom(shift=1, stretch=0.7, weight=0.3, blur=0.4, limit=0.25),
    noise=Noise(quantile=0.9, times=2.8, most=0.3),
)
