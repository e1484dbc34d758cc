"""What the user asked for, checked once and handed on as one object."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from embnorm_cli.errors import InputError
from embnorm_cli.presets import DEFAULTS, DEFAULTS_UNDER_THRESHOLD, PRESET_NAMES, preset_named
from embnorm_cli.presets.preset import Layer, Preset
from embnorm_cli.spectral.graph import SEARCHES, Weight
from embnorm_cli.support.checks import (
    is_integer,
    require_choice,
    require_positive,
    require_share,
    require_whole,
)
from embnorm_cli.support.terms import Box, Kind

if TYPE_CHECKING:
    from embnorm_cli.views.view import ViewOfPatches

STACKS = ("traces", "bands", "frames")
PICTURE_OUTPUTS = ("heatmap", "mask", "overlay")
OUTPUTS = (*PICTURE_OUTPUTS, "labels", "rois", "traces", "waterfall")
MAX_REGIONS, MAX_CELLS, MAX_CONTACTS = 100, 5000, 1000
_GRAPH_FLAGS = {
    "preset": "--preset", "eigenvectors": "--I", "weight": "--weight", "k": "--k",
    "patch_size": "--patch-size", "stride": "--stride", "self_tune": "--self-tune",
    "neighbors": "--neighbors", "seed": "--seed", "window": "--window",
    "ignore_water": "--ignore-water",
}  # fmt: skip


@dataclass(frozen=True)
class Settings:
    """The options of a detection. None leaves the choice to the preset or the file."""

    preset: str | None = None
    eigenvectors: range | None = None
    weight: Weight | None = None
    patch_size: int | None = None
    stride: int | None = None
    k: int | None = None
    self_tune: int | None = None
    neighbors: str = "auto"
    seed: int = 0
    window: int | None = None
    nodata: float | str | None = None
    despeckle: bool = False
    ignore_water: bool = False
    stack: str | None = None
    channel: int | None = None
    dataset: str | None = None
    ignore_boxes: tuple[Box, ...] = ()
    quantile: float | None = None
    threshold: float | None = None
    min_area: int = 1
    max_regions: int | None = None

    def __post_init__(self) -> None:
        if self.preset is not None:
            require_choice("--preset", self.preset, PRESET_NAMES)
        if self.stack is not None:
            require_choice("--stack", self.stack, STACKS)
        require_choice("--neighbors", self.neighbors, SEARCHES)
        if self.quantile is not None:
            require_share("--quantile", self.quantile, example=0.99)
        if self.threshold is not None:
            require_positive("--fail-above", self.threshold)
            if self.quantile is not None:
                raise InputError(
                    "--quantile does not apply under a gate, whose threshold cuts the mask. "
                    "Leave one of them out."
                )
        for flag, value, least in (
            ("--patch-size", self.patch_size, 2),
            ("--stride", self.stride, 1),
            ("--k", self.k, 3),
            ("--self-tune", self.self_tune, 2),
            ("--window", self.window, 64),
            ("--channel", self.channel, 0),
            ("--max-regions", self.max_regions, 0),
        ):
            if value is not None:
                require_whole(flag, value, least)
        for flag, on in (("--despeckle", self.despeckle), ("--ignore-water", self.ignore_water)):
            if not isinstance(on, bool):
                raise InputError(f"{flag} cannot be {on!r}. Use true or false.")
        if not isinstance(self.dataset, str | None):
            raise InputError(f"--dataset cannot be {self.dataset!r}. Give its name in the file.")
        require_whole("--seed", self.seed, 0, most=2**32 - 1)
        require_whole("--min-area", self.min_area, 0)

    def recipe(self, kind: Kind) -> Preset:
        """The preset with these options applied. One that it cannot honour is refused."""
        name = self.preset or (DEFAULTS_UNDER_THRESHOLD if self.threshold else DEFAULTS)[kind]
        preset = preset_named(name, kind)
        if preset is None:
            raise InputError(
                f"the preset {name} does not apply to this {kind}. "
                "Leave --preset out, or say what the file holds with --stack."
            )
        if self.self_tune and not any(graph.self_tune for _, graph in preset.layers):
            raise InputError(
                f"--self-tune does not apply to the preset {name}, which has one "
                "bandwidth for all points. Leave it out, or add --preset paper."
            )
        if (self.patch_size or self.stride) and not patch_views(preset):
            flag = "--patch-size" if self.patch_size else "--stride"
            raise InputError(f"{flag} does not apply to a {kind}, which has no patches. Drop it.")
        windows = preset.windows
        if self.window:
            if windows is None:
                raise InputError(
                    f"--window does not apply to the preset {name}, which scores all at once. "
                    + ("Leave it out." if kind == "movie" else "Add --preset image-v2.")
                )
            windows = windows._replace(side=self.window, least=self.window)
        return replace(
            preset,
            windows=windows,
            layers=tuple(map(self._adjust, preset.layers)),
            weight=self.weight or preset.weight,
            quantile=self.quantile or preset.quantile,
        )

    def indices(self, preset: Preset) -> range:
        """The index set I."""
        return self.eigenvectors or range(preset.eigenvectors)

    def describe(self, preset: Preset, search: str) -> dict[str, Any]:
        """The `settings` of the JSON output. A value is None where the views differ in it."""

        def common(values: list[int | None]) -> int | None:
            return int(values[0]) if len(set(values)) == 1 and values[0] else None

        patches = patch_views(preset)
        return self.describe_without_graph(preset.name, preset.quantile) | {
            "I": spell_indices(self.indices(preset)),
            "weight": preset.weight and str(preset.weight),
            "patch_size": common([view.patch_size for view in patches]),
            "stride": common([view.stride for view in patches]),
            "k": common([graph.k for _, graph in preset.layers]),
            "self_tune": common([graph.self_tune for _, graph in preset.layers]),
            "neighbors": search,
            **({"max_regions": MAX_CELLS} if preset.cells and self.max_regions is None else {}),
            "window": preset.windows and preset.windows.side,
            "nodata": (preset.nodata or "none") if self.nodata is None else self.nodata,
        }

    def describe_without_graph(self, name: str, quantile: float) -> dict[str, Any]:
        """The same for a recipe that compares with other images."""
        return {
            "preset": name,
            **dict.fromkeys(("I", "weight", "patch_size", "stride", "k", "self_tune")),
            "neighbors": "exact",
            "seed": int(self.seed),
            "window": None,
            "nodata": "none" if self.nodata is None else self.nodata,
            "despeckle": self.despeckle,
            "ignore_water": self.ignore_water,
            "stack": self.stack,
            "channel": self.channel,
            "dataset": self.dataset,
            "ignore_boxes": [list(box) for box in self.ignore_boxes],
            "quantile": float(quantile) if self.threshold is None else None,
            "min_area": int(self.min_area),
            "max_regions": MAX_REGIONS if self.max_regions is None else int(self.max_regions),
        }

    def require_no_method(self) -> None:
        """Refuse the options of an image's own graph, where it is compared with references."""
        for name, flag in _GRAPH_FLAGS.items():
            if getattr(self, name) != getattr(Settings, name):
                raise InputError(
                    f"{flag} does not apply to a comparison with other images, which scores by "
                    "distances and builds no graph. Leave it out."
                )
        if self.nodata == "auto":
            raise InputError(
                "--nodata auto does not apply to a comparison with other images, which show what "
                "fill is usual. Leave it out, or give the value."
            )

    def _adjust(self, layer: Layer) -> Layer:
        graph = replace(layer.graph, k=self.k or layer.graph.k)
        if graph.self_tune:
            graph = replace(graph, self_tune=tuning_rank(graph.k, self.self_tune, graph.self_tune))
        return Layer(layer.view.with_patches(self.patch_size, self.stride), graph)


def patch_views(preset: Preset) -> "list[ViewOfPatches]":
    """The views to which --patch-size and --stride apply."""
    from embnorm_cli.views.view import ViewOfPatches

    return [view for view, _ in preset.layers if isinstance(view, ViewOfPatches)]


def tuning_rank(k: int, asked: int | None, default: int) -> int:
    """k_ST. The bandwidth is read off the neighbours, so it cannot exceed k."""
    if asked is not None and asked > k:
        raise InputError(
            f"--self-tune {asked} looks further than the {k} neighbours of a point. "
            f"Use --self-tune {k} or less, or raise --k."
        )
    return asked or min(default, k)


def parse_indices(asked: object) -> range:
    """Read 50, "50", "20:80", range(20, 80) or slice(20, 80) as the index set I."""
    ends: list[Any] = [asked]
    if isinstance(asked, range | slice) and asked.step in (None, 1):
        ends = [asked.start or 0, asked.stop]
    elif isinstance(asked, str):
        words = [word.strip() for word in asked.split(":")]
        ends = [int(w or 0) if w.isdecimal() or not w else None for w in words]
    start, stop = [0, *ends][-2:]
    if len(ends) > 2 or not (is_integer(start) and is_integer(stop) and 0 <= start < stop < 2**31):
        raise InputError(
            f"--I cannot be '{asked}'. Use a count of 1 or more, such as 50, "
            "or a range, such as 20:80."
        )
    return range(start, stop)


def spell_indices(indices: range) -> int | str:
    """I as it is given to --I: 50, or "20:80"."""
    return f"{indices.start}:{indices.stop}" if indices.start else indices.stop


def parse_weight(asked: object) -> Weight:
    """Read "power:2" or "heat:10"."""
    form, _, number = str(asked).partition(":")
    try:
        value = float(number)
    except ValueError:
        value = math.nan
    if form not in ("power", "heat") or not 0 <= value < math.inf:
        raise InputError(
            f"--weight cannot be '{asked}'. Use power:P or heat:T with a number of 0 or more."
        )
    return Weight(form, value)


def parse_nodata(asked: Any) -> float | str:
    """Read "auto", "none" or a number."""
    if isinstance(asked, str) and asked in ("auto", "none"):
        return asked
    try:
        value = math.inf if isinstance(asked, bool) else float(asked)
    except (TypeError, ValueError):
        value = math.inf
    if math.isinf(value):
        raise InputError(
            f"--nodata cannot be '{asked}'. Use auto, none or a number, such as -9999."
        )
    # NaN is always left out.
    return "none" if math.isnan(value) else value


def parse_box(asked: Any) -> Box:
    """Read "TOP,LEFT,BOTTOM,RIGHT", or four whole numbers."""
    try:
        sides = [int(side) for side in asked.split(",")] if isinstance(asked, str) else list(asked)
        top, left, bottom, right = sides
        if all(map(is_integer, sides)) and 0 <= top < bottom and 0 <= left < right:
            return int(top), int(left), int(bottom), int(right)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"--ignore-box cannot be '{asked}'. Use TOP,LEFT,BOTTOM,RIGHT in pixels from 0, "
        "with TOP < BOTTOM and LEFT < RIGHT, such as 0,0,20,160."
    )
