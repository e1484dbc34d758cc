"""What the user asked for, checked once and handed on as one object."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from embnorm_cli.errors import InputError
from embnorm_cli.options import (
    Option,
    parse_boxes,
    parse_indices,
    parse_nodata,
    parse_quantile,
    parse_weight,
    spell_indices,
)
from embnorm_cli.presets import (
    DEFAULTS,
    RECIPE_NAMES,
    REPLACED,
    STORED_ONLY,
    SUMMARIES,
    preset_named,
)
from embnorm_cli.presets.preset import QUANTILE, Layer, Preset
from embnorm_cli.spectral.graph import SEARCHES, Weight
from embnorm_cli.support.checks import (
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
# Those that --rois gives. The others would need scores, or repeat the user's own file.
OUTPUTS_FOR_ROIS = ("overlay", "traces")
MAX_REGIONS, MAX_CELLS, MAX_CONTACTS = 100, 5000, 1000


def _option(default: Any, *about: Any, **more: Any) -> Any:
    return field(default=default, metadata={"option": Option(*about, **more)})


@dataclass(frozen=True)
class Settings:
    """The options of a detection. None leaves the choice to the preset or the file."""

    preset: str | None = _option(None, "--preset", "graph")
    eigenvectors: range | None = _option(
        None, "--I", "graph", key="I", parse=parse_indices, spell=spell_indices
    )
    weight: Weight | None = _option(None, "--weight", "graph", parse=parse_weight, spell=str)
    patch_size: int | None = _option(None, "--patch-size", "graph")
    stride: int | None = _option(None, "--stride", "graph")
    k: int | None = _option(None, "--k", "graph")
    self_tune: int | None = _option(None, "--self-tune", "graph")
    neighbors: str = _option("auto", "--neighbors", "graph")
    seed: int = _option(0, "--seed", "graph")
    window: int | None = _option(None, "--window", "graph", since=2)
    nodata: float | str | None = _option(None, "--nodata", "reading", since=2, parse=parse_nodata)
    despeckle: bool = _option(False, "--despeckle", "reading", since=2)
    ignore_water: bool = _option(False, "--ignore-water", "graph", since=2)
    stack: str | None = _option(None, "--stack", "reading")
    channel: int | None = _option(None, "--channel", "reading")
    dataset: str | None = _option(None, "--dataset", "reading", since=2)
    ignore_boxes: tuple[Box, ...] = _option((), "--ignore-box", "reading", parse=parse_boxes)
    quantile: float | str | None = _option(None, "--quantile", "mask", parse=parse_quantile)
    threshold: float | None = _option(None, "--fail-above", "mask")
    min_area: int = _option(1, "--min-area", "mask")
    max_regions: int | None = _option(None, "--max-regions", "mask")
    min_flaw: int | None = _option(None, "--min-flaw", "mask")

    def __post_init__(self) -> None:
        if self.preset not in (None, *STORED_ONLY, *REPLACED):
            require_choice("--preset", self.preset, tuple(SUMMARIES))
        if self.stack is not None:
            require_choice("--stack", self.stack, STACKS)
        require_choice("--neighbors", self.neighbors, SEARCHES)
        if not (self.quantile is None or self.fits_mask):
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
            ("--min-flaw", self.min_flaw, 1),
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

    @property
    def fits_mask(self) -> bool:
        """Whether the quantile is "auto", and so follows from each heatmap."""
        return isinstance(self.quantile, str) and self.quantile == "auto"

    def updated(self, given: Mapping[str, Any]) -> "Settings":
        """With those of `given` that are options and not None, as a user or a file spells them."""
        return replace(
            self,
            **{
                name: OPTIONS[name].parse(value)
                for name, value in given.items()
                if name in OPTIONS and value is not None
            },
        )

    def for_reading(self) -> "Settings":
        """Only the options that say which pixels are scored."""
        reading = (name for name, option in OPTIONS.items() if option.shapes == "reading")
        return Settings(**{name: getattr(self, name) for name in reading})

    def preset_for(self, kind: Kind) -> Preset:
        """The preset with these options applied. One that it cannot honour is refused."""
        name = self.preset or DEFAULTS[kind]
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
            quantile=preset.quantile if self.fits_mask else float(self.quantile or preset.quantile),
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
            "nodata": "auto" if self.nodata is None else self.nodata,
        }

    def describe_without_graph(self, name: str, quantile: float = QUANTILE) -> dict[str, Any]:
        """The same for a recipe that compares with other images."""
        cut = "auto" if self.fits_mask else float(self.quantile or quantile)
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
            "quantile": cut if self.threshold is None else None,
            "min_area": int(self.min_area),
            "max_regions": MAX_REGIONS if self.max_regions is None else int(self.max_regions),
            **({"min_flaw": int(self.min_flaw)} if self.min_flaw else {}),
        }

    def describe_reading(self) -> dict[str, Any]:
        """The same where nothing is scored, so only the options of reading have a value."""
        unused = ("preset", "neighbors", "seed", "quantile", "min_area", "max_regions")
        nodata = "auto" if self.nodata is None else self.nodata
        return self.describe_without_graph("") | dict.fromkeys(unused) | {"nodata": nodata}

    def recipe_name(self, comparison: str) -> str:
        """The recipe for the `comparison`, which is a key of `RECIPE_NAMES`."""
        name = RECIPE_NAMES[comparison]
        self._require_current()
        if self.preset not in (None, name):
            raise InputError(
                f"--preset does not apply to this comparison as '{self.preset}'. "
                f"Leave it out, or use {name}."
            )
        return name

    def require_no_recipe(self) -> None:
        """Refuse the recipe of a comparison, where an image is scored alone."""
        self._require_current()
        for flag, name in RECIPE_NAMES.items():
            if self.preset == name:
                raise InputError(
                    f"the preset {name} compares with other images. Add {flag}, or leave "
                    "--preset out."
                )

    def _require_current(self) -> None:
        if self.preset in REPLACED:
            raise InputError(
                f"the preset {self.preset} was replaced by {REPLACED[self.preset]}. Leave --preset "
                "out, and choose any threshold again, as the scores differ."
            )

    def require_no_method(self) -> None:
        """Refuse the options of an image's own graph, where it is compared with references."""
        for name, option in OPTIONS.items():
            given = name != "preset" and getattr(self, name) != getattr(Settings, name)
            if given and option.shapes == "graph":
                raise InputError(
                    f"{option.flag} does not apply to a comparison with other images, which scores "
                    "by distances and builds no graph. Leave it out."
                )
        if self.fits_mask:
            raise InputError(
                "--quantile auto is for an image that is scored against itself. A comparison with "
                "other images has a threshold of its own, so leave it out."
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


OPTIONS: dict[str, Option] = {
    one.name: one.metadata["option"]._replace(key=one.metadata["option"].key or one.name)
    for one in fields(Settings)
}
# Those that can change a score, and so must be the same wherever a threshold is used.
SCORING = {name: option for name, option in OPTIONS.items() if option.shapes != "mask"}
