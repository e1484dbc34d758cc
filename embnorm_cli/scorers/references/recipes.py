"""The recipes by name. A model's file names its own."""

import math
from dataclasses import replace

from embnorm_cli.presets.preset import Glow
from embnorm_cli.registration.alignment import Lighting, Shifting
from embnorm_cli.registration.placing import Posing
from embnorm_cli.registration.pose import Limits
from embnorm_cli.scorers.baseline.recipe import BASELINE_V1
from embnorm_cli.scorers.references.colours import Colours
from embnorm_cli.scorers.references.flats import Flatness
from embnorm_cli.scorers.references.recipe import (
    Copies,
    Measure,
    Oddness,
    Parts,
    Recipe,
    Staging,
    Tail,
    Tokens,
    Tolerating,
)
from embnorm_cli.scorers.references.surroundings import Surrounding
from embnorm_cli.views.canvas import FIRST_SIZING

REFERENCE_V1 = Recipe(
    name="reference-v1",
    staging=Staging(
        side=448,
        most_shrunk=2.3,
        most_side=840,
        sizing=FIRST_SIZING,
        sample=7,
        shifting=Shifting(reach=4, agreement=0.4, window=5, limit=0.03),
        lighting=Lighting(most=1.08, dark=0.15, saturated=0.99, least_share=0.02, every=3),
        rounding=1.6 / 255,
        paint=0.5,
        holey=0.01,
        most_holes=0.5,
        speck=3,
    ),
    tokens=Tokens(
        layers=(4, 6, 9),
        dims=96,
        window=32,
        overlap=4,
        whole=1.5,
        slack=1.2,
        sample=24,
        sample_pixels=6_000_000,
    ),
    colours=Colours(hue=2, edges=4, softness=1.5),
    measures=(
        Measure("unlike any place", weight=1, blur=0.5, widen=2, floor=1, least=0.003),
        Measure("unlike this place", weight=1, blur=2, widen=2, floor=1, least=0.003),
        Measure("missing", weight=2, blur=1, widen=1, floor=0.3, least=0.003),
        Measure("colour", weight=0.7, blur=0.7, widen=2, floor=1, least=0.001),
    ),
    tolerating=Tolerating(least_peak=0.5, least_steadiness=0.03, detail=4),
    copies=Copies(equal=1e-7, near=1e-3, share=0.14, usual=0.4, every=5, one_picture=0.8),
    selecting=Oddness(fewest=5, deviations=3, peak=1.5, everywhere=2, score=1.3, margin=1.1),
    members=32,
    glow=Glow(1.5, 6),
)

REFERENCE_V2 = replace(
    REFERENCE_V1,
    name="reference-v2",
    staging=REFERENCE_V1.staging._replace(
        side=420, lighting=REFERENCE_V1.staging.lighting._replace(most=1.35)
    ),
    tokens=REFERENCE_V1.tokens._replace(dims=48, integers=True, whitening=0.5),
    measures=(
        Measure("unlike any place", weight=1, blur=0.5, widen=1, floor=1, least=0.01),
        Measure("unlike this place", weight=1, blur=1, widen=1, floor=1, least=0.01, power=0.5),
        Measure("missing", weight=2, blur=1, widen=1, floor=0.3, least=0.01, power=0.5),
        Measure("colour", weight=0.7, blur=1.5, widen=1, floor=1, least=0.001, power=0.5),
    ),
    tolerating=REFERENCE_V1.tolerating._replace(by_layout=False, ground=0.7, top=0.006),
    copies=REFERENCE_V1.copies._replace(near=3e-4, variant=0.2),
    selecting=Tail(
        least=0.18, spread=0.95, between=(0.15, 0.7), few=2, sure=3, far=0.5, far_spread=3.5
    ),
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

RECIPES = {recipe.name: recipe for recipe in (REFERENCE_V1, REFERENCE_V2)}
