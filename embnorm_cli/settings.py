"""What the user asked for, checked once and handed on as one object."""

from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from embnorm_cli.errors import InputError
from embnorm_cli.presets import DEFAULT_PRESET, MAX_REGIONS, PRESETS, SEARCHES, Preset, View


@dataclass(frozen=True)
class Settings:
    """The options of a detection. None leaves the choice to the preset."""

    preset: str | None = None
    eigenvectors: range | None = None
    quantile: float | None = None
    patch_size: int | None = None
    stride: int | None = None
    k: int | None = None
    self_tune: int | None = None
    neighbors: str = "auto"
    seed: int = 0
    min_area: int = 1
    max_regions: int = MAX_REGIONS

    def __post_init__(self) -> None:
        if self.preset is not None:
            require_choice("--preset", self.preset, tuple(PRESETS))
        require_choice("--neighbors", self.neighbors, SEARCHES)
        if self.quantile is not None:
            require_share("--quantile", self.quantile, example=0.99)
        for flag, value, least in (
            ("--patch-size", self.patch_size, 2),
            ("--stride", self.stride, 1),
            ("--k", self.k, 3),
            ("--self-tune", self.self_tune, 2),
        ):
            if value is not None:
                require_whole(flag, value, least)
        require_whole("--seed", self.seed, 0, most=2**32 - 1)
        require_whole("--min-area", self.min_area, 0)
        require_whole("--max-regions", self.max_regions, 0)
        self.recipe()

    def recipe(self) -> Preset:
        """The preset with these options applied. One that it cannot honour is refused."""
        preset = PRESETS[self.preset] if self.preset else DEFAULT_PRESET
        if self.self_tune and not any(view.graph.self_tune for view in preset.views):
            raise InputError(
                f"--self-tune does not apply to the preset {preset.name}, which has one "
                "bandwidth for all points. Leave it out, or add --preset paper."
            )
        return replace(
            preset,
            views=tuple(self._adjust(view) for view in preset.views),
            quantile=self.quantile or preset.quantile,
        )

    def indices(self, preset: Preset) -> range:
        """The index set I."""
        return self.eigenvectors or range(preset.eigenvectors)

    def describe(self, preset: Preset, search: str) -> dict[str, Any]:
        """The `settings` of the JSON output. A value is None where the views differ in it."""

        def common(values: list[int | None]) -> int | None:
            return int(values[0]) if len(set(values)) == 1 and values[0] else None

        indices = self.indices(preset)
        patches = [view for view in preset.views if view.kind != "texture"]
        return {
            "preset": preset.name,
            "I": [indices.start, indices.stop],
            "quantile": float(preset.quantile),
            "patch_size": common([view.patch_size for view in patches]),
            "stride": common([view.stride for view in patches]),
            "k": common([view.graph.k for view in preset.views]),
            "self_tune": common([view.graph.self_tune for view in preset.views]),
            "neighbors": search,
            "seed": int(self.seed),
            "min_area": int(self.min_area),
            "max_regions": int(self.max_regions),
        }

    def _adjust(self, view: View) -> View:
        graph = replace(view.graph, k=self.k or view.graph.k)
        if graph.self_tune:
            graph = replace(graph, self_tune=tuning_rank(graph.k, self.self_tune, graph.self_tune))
        if view.kind == "texture":
            return replace(view, graph=graph)
        return replace(
            view,
            graph=graph,
            patch_size=self.patch_size or view.patch_size,
            stride=self.stride or view.stride,
        )


def tuning_rank(k: int, asked: int | None, default: int) -> int:
    """k_ST. The bandwidth is read off the neighbours, so it cannot exceed k."""
    if asked is not None and asked > k:
        raise InputError(
            f"--self-tune {asked} looks further than the {k} neighbours of a point. "
            f"Use --self-tune {k} or less, or raise --k."
        )
    return asked or min(default, k)


def parse_indices(asked: int | str) -> range:
    """Read |I| as the index set I."""
    try:
        count = int(asked) if isinstance(asked, str) else asked
    except ValueError:
        raise InputError(f"--I cannot be '{asked}'. Use a whole number, such as 50.") from None
    require_whole("--I", count, 1)
    return range(count)


def require_whole(flag: str, value: object, least: int, most: int = 2**31 - 1) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{flag} cannot be {value}. Use a whole number of {least} or more.")
    if int(value) > most:
        raise InputError(f"{flag} cannot be {value}. Use {most} or less.")


def require_share(flag: str, value: object, *, example: float) -> None:
    """Refuse anything but a number strictly between 0 and 1. NaN fails the comparison."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(
            f"{flag} cannot be {value}. Use a number above 0 and below 1, such as {example}."
        )


def require_choice(flag: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse anything but one of `choices`."""
    if value not in choices:
        raise InputError(f"{flag} cannot be '{value}'. Use one of: {', '.join(choices)}.")
