"""The recipe of --together."""

from dataclasses import dataclass

from embnorm_cli.parts.recipe import REFERENCE_V2, Recipe


@dataclass(frozen=True)
class BatchRecipe:
    """looks : the recipe by which images are prepared, described and compared.

    peers, nearest : each image is compared with up to `peers` others. At each place, its distance
        is the mean over the `nearest` of those, or over a quarter of them if that is fewer.
    tolerated : a place tolerates this quantile of the images' distances there. The maximum would
        be that of a flaw.
    common, rare : a place of a peer is rare if its distance to the nearest share `common` of the
        peers is `rare` times a typical peer's highest. It is not used as an example of normal.
    suspect, steady : in a peer that has a rare place, other places are dropped as well, from
        `suspect` times on if the part moves freely, rising to `rare` times where the steadiness
        of its detail reaches `steady`. On a part that moves, a normal place that is dropped by
        mistake has its like elsewhere.
    rare_blur, usual_blur : σ in cells, over those distances and over their median.
    one_kind, a_product : images whose mean tokens are within `one_kind` are of one kind. A kind
        that makes up the share `a_product` of the batch is scored on its own.
    """

    name: str
    looks: Recipe
    peers: int
    nearest: int
    tolerated: float
    common: float
    rare: float
    suspect: float
    steady: float
    rare_blur: float
    usual_blur: float
    one_kind: float
    a_product: float


TOGETHER_V2 = BatchRecipe(
    name="together-v2",
    looks=REFERENCE_V2,
    peers=40,
    nearest=3,
    tolerated=0.9,
    common=1 / 3,
    rare=1.1,
    suspect=0.65,
    steady=0.9,
    rare_blur=0.7,
    usual_blur=1,
    one_kind=0.08,
    a_product=0.2,
)
