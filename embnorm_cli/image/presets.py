"""The presets: plain data that say which views are taken, and how their graphs are built.

A released preset never changes, since stored thresholds hold only for it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.findings.regions import STANDS_OUT
from embnorm_cli.image.contrast import contrast
from embnorm_cli.image.views.learned import LearnedView
from embnorm_cli.image.views.patch import PatchView, RawPatchView, ViewOfPatches
from embnorm_cli.image.views.spectrum import SpectrumView
from embnorm_cli.image.views.texture import TextureView
from embnorm_cli.image.views.view import View
from embnorm_cli.options import spell_indices
from embnorm_cli.scene import Scene
from embnorm_cli.settings import MAX_REGIONS, QUANTILE, Settings
from embnorm_cli.spectral.graph import Graph, Weight
from embnorm_cli.subjects import provided
from embnorm_cli.support.arrays import Floats
from embnorm_cli.support.terms import Kind


class Emphasis(NamedTuple):
    """A factor on the heat. `logs` gives its logarithm, on a grid that covers a scene."""

    name: str
    logs: Callable[[Scene], Floats]


@dataclass(frozen=True)
class Preset:
    """Every constant that shapes the score of an image alone.

    The heatmap is the mean of its views' scores.

    warm : the heat that clean textures stay below.
    relative : scores are divided by their median, so that 1 is ordinary.
    stands_out : a finding scores over so many medians. Contrast also lifts the peaks of noise.
    indices : the index set I.
    weight : f(λ), or None for the plain sum.
    order : of that mean. Under 1, views that agree count for more than one that is extreme.
    early : the share of a view's score that comes from a second S, over the first tenth of I.
        Patches that are alike, such as the copies of a flaw, own an early eigenvector, and a lone
        one owns a late one.
    window : a larger image is cut up, so that the scale of the views does not follow its area. A
        window has at most the first side squared, and in a narrow strip at least the second.
    sweep : whether a score counts against the others in its column, which are at its range.
    """

    name: str
    views: tuple[View, ...]
    warm: float
    relative: bool = True
    stands_out: float = STANDS_OUT
    indices: range = range(50)
    weight: Weight | None = None
    quantile: float = QUANTILE
    max_regions: int = MAX_REGIONS
    order: float = 1
    early: float = 0
    emphasis: Emphasis | None = None
    sweep: bool = False
    window: tuple[int, int] | None = None
    search: str = "auto"
    seed: int = 0

    @property
    def patch_views(self) -> list[ViewOfPatches]:
        """The views to which --patch-size and --stride apply."""
        return [view for view in self.views if isinstance(view, ViewOfPatches)]

    def for_scene(self, scene: Scene) -> Self:
        """With any defaults that follow from the scene."""
        return self


_DARK_AS_WATER = 0.6
_IMAGE_WARM, _CUBE_WARM = 20, 30
_NEAR = Graph(k=16, loop=1e-3, depth=80, tolerance=0.03)
_WIDE = replace(_NEAR, k=96)
_FINE_PATCHES = PatchView(graph=_NEAR, points=3000, patch_size=8, dims=44, fading=True)
_COARSE_PATCHES = PatchView(
    graph=_NEAR, side=150, log=1, points=3000, patch_size=5, dims=48, level=0.7
)
_FINE_TEXTURE = TextureView(graph=_WIDE, side=256, log=3, points=1500, pool=3, level=0.5)
_COARSE_TEXTURE = TextureView(graph=replace(_NEAR, k=128), side=180, log=1, points=640, pool=5)
# Patches and texture, each at two scales. The first view is for small flaws in large images.
_FOUR = (_FINE_PATCHES, _COARSE_PATCHES, _FINE_TEXTURE, _COARSE_TEXTURE)
IMAGE_V2 = Preset("image-v2", _FOUR, _IMAGE_WARM, order=0.5, window=(1024, 400))
IMAGE_V3 = replace(
    IMAGE_V2, name="image-v3", stands_out=6, early=0.6, emphasis=Emphasis("contrast", contrast)
)
_TOKENS = LearnedView(graph=replace(_NEAR, k=300), exponent=2)
LEARNED_V1 = replace(IMAGE_V2, name="learned-v1", views=(*_FOUR, _TOKENS), warm=100)
CUBE_V1 = Preset("cube-v1", (SpectrumView(graph=_WIDE, points=2500),), _IMAGE_WARM)
PAPER = Preset("paper", (RawPatchView(patch_size=8, stride=1),), _IMAGE_WARM, relative=False)
# Only for stored profiles.
_FIRST_FOUR = (
    replace(_FINE_PATCHES, dims=24, fading=False),
    _COARSE_PATCHES,
    replace(_FINE_TEXTURE, blur=0.5, margin=2),
    replace(_COARSE_TEXTURE, points=500, blur=0.5, margin=2),
)
_IMAGE_V1 = Preset("image-v1", _FIRST_FOUR, _IMAGE_WARM)
# For each kind of scene. The first is its default.
_PRESETS = {
    "image": (IMAGE_V3, IMAGE_V2, LEARNED_V1, CUBE_V1, PAPER, _IMAGE_V1),
    "cube": (
        *(replace(one, warm=_CUBE_WARM) for one in (CUBE_V1, IMAGE_V3, IMAGE_V2, PAPER, _IMAGE_V1)),
        LEARNED_V1,
    ),
}


def preset_named(name: str | None, kind: Kind) -> Preset:
    """For this kind of scene. With None, its default."""
    presets: tuple[Preset, ...] = provided("presets", kind) or _PRESETS[kind]
    for preset in presets:
        if name in (None, preset.name):
            return preset
    raise InputError(
        f"the preset {name} does not apply to this {kind}",
        f"Leave {spelled('--preset')} out, or say what the file holds with {spelled('--stack')}.",
        option="--preset",
    )


def preset_for(settings: Settings, scene: Scene) -> Preset:
    """The scene's preset with the user's settings. One that it cannot honour is refused."""
    preset = preset_named(settings.preset, scene.kind).for_scene(scene)
    _require_honoured(settings, preset, scene.kind)
    if preset.emphasis and _is_sweep(settings, scene):
        preset = provided("sweep", "image")(preset, scene)

    def honoured(view: View) -> View:
        if isinstance(view, ViewOfPatches):
            size, stride = settings.patch_size or view.patch_size, settings.stride or view.stride
            view = replace(view, patch_size=size, stride=stride)
        return replace(view, graph=view.graph.with_neighbours(settings.k, settings.self_tune))

    return replace(
        preset,
        views=tuple(map(honoured, preset.views)),
        indices=settings.eigenvectors or preset.indices,
        weight=settings.weight or preset.weight,
        quantile=settings.quantile_or(preset.quantile),
        window=(settings.window,) * 2 if settings.window else preset.window,
        search=settings.neighbors,
        seed=settings.seed,
    )


def _is_sweep(settings: Settings, scene: Scene) -> bool:
    if settings.sweep or scene.kind != "image":
        return settings.sweep == "yes"
    if settings.value("ignore_water"):
        return True
    # Few pictures pass this quick test, so few load the search for a sea floor.
    likely = scene.placement.subject or scene.middle_brightness() < _DARK_AS_WATER
    return bool(likely and provided("is sweep", scene.kind)(scene))


def _require_honoured(settings: Settings, preset: Preset, kind: Kind) -> None:
    what, way_out = f"the preset {preset.name}", "Leave it out."
    if settings.self_tune and not any(view.graph.self_tune for view in preset.views):
        flag, what = "--self-tune", f"{what}, which has one bandwidth for all points"
        way_out = f"Leave it out, or add {spelled('--preset', 'paper')}."
    elif (settings.patch_size or settings.stride) and not preset.patch_views:
        flag = "--patch-size" if settings.patch_size else "--stride"
        what = f"a {kind}, which has no patches"
    elif settings.sweep and not preset.emphasis:
        flag = "--sweep"
    elif settings.window and not preset.window:
        flag, what = "--window", f"{what}, which scores all at once"
        way_out = way_out if kind == "movie" else f"Add {spelled('--preset', IMAGE_V3.name)}."
    else:
        return
    raise InputError(f"{spelled(flag)} does not apply to {what}", way_out, option=flag)


def described(settings: Settings, preset: Preset, indices: range, search: str) -> dict[str, Any]:
    """The `settings` of the JSON. A value is None where the views differ in it."""

    def common(values: list[int | None]) -> int | None:
        return int(values[0]) if len(set(values)) == 1 and values[0] else None

    return settings.described(preset.name, preset.quantile, preset.max_regions) | {
        "I": spell_indices(indices),
        "weight": preset.weight and str(preset.weight),
        "patch_size": common([view.patch_size for view in preset.patch_views]),
        "stride": common([view.stride for view in preset.patch_views]),
        "k": common([view.graph.k for view in preset.views]),
        "self_tune": common([view.graph.self_tune for view in preset.views]),
        "neighbors": search,
        "window": preset.window and preset.window[0],
        "sweep": preset.emphasis and ("yes" if preset.sweep else "no"),
        "nodata": "auto" if settings.nodata is None else settings.nodata,
    }
