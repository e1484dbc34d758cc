"""The settings of a detection. Each is declared here once, or in its subject's row of the table."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.options import (
    GATE,
    METHOD,
    OUTPUT,
    READING,
    Option,
    parse_boxes,
    parse_indices,
    parse_nodata,
    parse_quantile,
    parse_weight,
    require_choice,
    require_positive,
    require_switch,
    require_text,
    require_whole,
    spell_indices,
)
from embnorm_cli.spectral.graph import SEARCHES, Weight
from embnorm_cli.subjects import SUBJECTS, Output, PresetName
from embnorm_cli.support.terms import Box

QUANTILE, MAX_REGIONS, MAX_CONTACTS = 0.99, 100, 1000
PICTURE_OUTPUTS = ("heatmap", "mask", "overlay")
OUTPUTS = {
    "heatmap": Output("heatmap.tif"),
    "mask": Output("mask.png"),
    "overlay": Output("overlay.png"),
    "heat": Output("heat.png", ()),
    "labels": Output("labels.tif", ("movie",)),
    "rois": Output("rois.zip", ("movie",)),
} | {name: one for subject in SUBJECTS for name, one in subject.outputs.items()}
PRESET_NAMES = {
    "image-v3": PresetName("Lone flaws and ones that recur. Default for pictures."),
    "image-v2": PresetName("Lone flaws only, from patches and texture at two scales."),
    "learned-v1": PresetName("image-v2 with a pretrained network (an 88 MB download)."),
    "cube-v1": PresetName("Rare spectra. Default for hyperspectral cubes."),
    "paper": PresetName("The recipe of arXiv 1810.10695, on raw patches. Slow."),
    "image-v1": PresetName(),
} | {name: one for subject in SUBJECTS for name, one in subject.presets.items()}
# These download the network's weights.
LEARNED = ("learned-v1",)


def _setting(*about: Any, default: Any = None, **more: Any) -> Any:
    option = Option(*about, **more)._replace(default=default)
    return field(default=default, metadata={"option": option})


def _whole(*about: Any, least: int, most: int = 2**31 - 1, **more: Any) -> Any:
    return _setting(*about, int, check=partial(require_whole, least=least, most=most), **more)


def _require_preset(flag: str, name: object) -> None:
    if name not in tuple(PRESET_NAMES):
        require_choice(flag, name, tuple(name for name, one in PRESET_NAMES.items() if one.line))


@dataclass(frozen=True)
class Settings:
    """None leaves the choice to the preset or the file.

    of_subjects : the names and values of those settings that subjects declare, as far as given.
    """

    preset: str | None = _setting(
        "--preset", "NAME", "The method. Default: by the kind of image.",
        METHOD, "graph", check=_require_preset,
    )  # fmt: skip
    eigenvectors: range | None = _setting(
        "--I", "N",
        "How many eigenvectors to sum. Default 50. Also a range, 20:80, or for detect a list.",
        METHOD, "graph", parse=parse_indices, spell=spell_indices, key="I",
    )  # fmt: skip
    weight: Weight | None = _setting(
        "--weight", "FORM", "Weigh each eigenvector by its eigenvalue: power:P or heat:T.",
        METHOD, "graph", parse=parse_weight, spell=str,
    )  # fmt: skip
    patch_size: int | None = _whole(
        "--patch-size", "PIXELS", "The side of a patch, in pixels.", METHOD, "graph", least=2
    )
    stride: int | None = _whole(
        "--stride", "PIXELS", "Step between patches. Larger is faster.", METHOD, "graph", least=1
    )
    k: int | None = _whole(
        "--k", "N", "How many neighbours each patch is linked to.", METHOD, "graph", least=3
    )
    self_tune: int | None = _whole(
        "--self-tune", "N", "Which neighbour sets a self-tuned bandwidth (k_ST).",
        METHOD, "graph", least=2,
    )  # fmt: skip
    neighbors: str = _setting(
        "--neighbors", "HOW", "exact, pynndescent, or auto: exact up to 50,000 points a graph.",
        METHOD, "graph", default="auto", check=partial(require_choice, choices=SEARCHES),
    )  # fmt: skip
    seed: int = _whole(
        "--seed", "N", "Seed of the eigensolver and pynndescent. Default 0.",
        METHOD, "graph", default=0, least=0, most=2**32 - 1, spell=int,
    )  # fmt: skip
    window: int | None = _whole(
        "--window", "PIXELS",
        "A large image is scored in windows of this side. Lower it for finer flaws.",
        METHOD, "graph", least=64, since=2,
    )  # fmt: skip
    sweep: str | None = _setting(
        "--sweep", "yes|no", "Score it as a side-scan sonar sweep. Default: by what it shows.",
        METHOD, "graph", check=partial(require_choice, choices=("yes", "no")), since=3,
    )  # fmt: skip
    nodata: float | str | None = _setting(
        "--nodata", "VALUE|auto|none",
        "The value of pixels that hold no data, and are left out. Default auto: find such fill.",
        READING, "reading", parse=parse_nodata, since=2,
    )  # fmt: skip
    despeckle: bool = _setting(
        "--despeckle", None, "Remove single hot or dead pixels.",
        READING, "reading", bool, default=False, check=require_switch, since=2,
    )  # fmt: skip
    stack: str | None = _setting(
        "--stack", "HOW",
        "Read planes as traces (a movie), bands (a cube) or frames (separate images).",
        READING, "reading", check=partial(require_choice, choices=("traces", "bands", "frames")),
    )  # fmt: skip
    channel: int | None = _whole(
        "--channel", "N", "Use only this channel, from 0.", READING, "reading", least=0
    )
    dataset: str | None = _setting(
        "--dataset", "NAME", "Which data set of an HDF5 or NWB file to read.",
        READING, "reading", check=require_text, since=2,
    )  # fmt: skip
    ignore_boxes: tuple[Box, ...] = _setting(
        "--ignore-box", "T,L,B,R", "Leave out top,left,bottom,right. You can give several.",
        READING, "reading", list[str], default=(), parse=parse_boxes,
        spell=lambda boxes: [list(box) for box in boxes],
    )  # fmt: skip
    quantile: float | str | None = _setting(
        "--quantile", "Q|auto",
        "The mask is the heat above this quantile. Default 0.99; movies 0.93. With auto, it is "
        "what stands out.",
        OUTPUT, "mask", parse=parse_quantile,
    )  # fmt: skip
    threshold: float | None = _setting(
        "--fail-above", "SCORE", "Fail an image above this score. It overrides a profile's.",
        GATE, "mask", float, check=require_positive,
    )  # fmt: skip
    min_area: int = _whole(
        "--min-area", "PIXELS", "List only regions of at least this area.",
        OUTPUT, "mask", default=1, least=0, spell=int,
    )  # fmt: skip
    max_regions: int | None = _whole(
        "--max-regions", "N", "List at most so many regions. Default 100, or 5000 cells.",
        OUTPUT, "mask", least=0, spell=int,
    )  # fmt: skip
    min_flaw: int | None = _whole(
        "--min-flaw", "PIXELS", "Pass an image whose findings are all smaller than this.",
        GATE, "mask", least=1, spell=int,
    )  # fmt: skip
    of_subjects: tuple[tuple[str, Any], ...] = ()

    def __post_init__(self) -> None:
        for name, option in OPTIONS.items():
            if (value := self.value(name)) is not None:
                option.check(option.flag, value)
        if self.threshold is not None and self.quantile is not None:
            raise InputError(
                f"{spelled('--quantile')} does not apply under a gate, whose threshold cuts the "
                "mask",
                "Leave one of them out.",
                option="--quantile",
            )

    @property
    def fits_mask(self) -> bool:
        """Whether the quantile is "auto", and so follows from each heatmap."""
        return isinstance(self.quantile, str)

    def quantile_or(self, usual: float) -> float:
        """The quantile, if it was given as a number."""
        return usual if self.fits_mask else float(self.quantile or usual)

    def value(self, name: str) -> Any:
        """Of any setting, also one of a subject."""
        return getattr(self, name, dict(self.of_subjects).get(name, OPTIONS[name].default))

    def given(self) -> dict[str, Any]:
        """The values that are not the default, by name."""
        return {n: self.value(n) for n, one in OPTIONS.items() if self.value(n) != one.default}

    def flags(self) -> list[str]:
        """The flags of those."""
        return [OPTIONS[name].flag for name in self.given()]

    def with_values(self, values: Mapping[str, Any]) -> "Settings":
        """With these, by name."""
        own = {name: value for name, value in values.items() if hasattr(self, name)}
        others = dict(self.of_subjects) | {n: v for n, v in values.items() if n not in own}
        kept = sorted(one for one in others.items() if one[1] is not OPTIONS[one[0]].default)
        return replace(self, **own, of_subjects=tuple(kept))

    def updated(self, given: Mapping[str, Any]) -> "Settings":
        """With those of `given` that are settings and not None, as a user or a file spells them."""
        known = {n: value for n, value in given.items() if n in OPTIONS and value is not None}
        return self.with_values({name: OPTIONS[name].parse(value) for name, value in known.items()})

    def for_reading(self) -> "Settings":
        """Only those that say which pixels are scored."""
        reading = (name for name, option in OPTIONS.items() if option.shapes == "reading")
        return Settings().with_values({name: self.value(name) for name in reading})

    def stored(self, options: Mapping[str, Option]) -> dict[str, Any]:
        """These settings as JSON, by their keys."""
        values = {name: self.value(name) for name in options}
        return {
            options[name].key: None if value is None else options[name].spell(value)
            for name, value in values.items()
        }

    def described(
        self, preset: str, quantile: float = QUANTILE, max_regions: int = MAX_REGIONS
    ) -> dict[str, Any]:
        """The `settings` of a result that came from no graph, with these defaults filled in."""
        cut = "auto" if self.fits_mask else self.quantile_or(quantile)
        told = self.stored({name: one for name, one in OPTIONS.items() if one.shapes != "outputs"})
        # The result itself has the threshold.
        del told["threshold"]
        if self.min_flaw is None:
            del told["min_flaw"]
        return told | {
            "preset": preset,
            "neighbors": "exact",
            "nodata": "none" if self.nodata is None else self.nodata,
            "quantile": cut if self.threshold is None else None,
            "max_regions": max_regions if self.max_regions is None else told["max_regions"],
        }

    def require_preset_of(self, comparison: str | None) -> None:
        """Refuse a preset that is not for the comparison with this flag, or for an image alone."""
        if self.preset is None:
            return
        name, preset = PRESET_NAMES[self.preset], spelled("--preset")
        if name.replaced_by:
            cause = f"the preset {self.preset} was replaced by {name.replaced_by}"
            way_out = f"Leave {preset} out, and choose any threshold again, as the scores differ."
        elif name.flag == comparison:
            return
        elif name.flag and not comparison:
            cause = f"the preset {self.preset} compares with other images"
            way_out = f"Add {spelled(name.flag)}, or leave {preset} out."
        else:
            cause = f"{preset} does not apply to this comparison as '{self.preset}'"
            way_out = "Leave it out."
        raise InputError(cause, way_out, option="--preset")


_DECLARED = {one.name: one.metadata["option"] for one in fields(Settings) if one.metadata} | {
    name: option for subject in SUBJECTS for name, option in subject.options.items()
}
OPTIONS: dict[str, Option] = {n: one._replace(key=one.key or n) for n, one in _DECLARED.items()}
# Those that can change a score, and so must be the same wherever a threshold is used.
SCORING = {name: one for name, one in OPTIONS.items() if one.shapes in ("graph", "reading")}
PARAMETERS = {option.flag: name for name, option in OPTIONS.items()}
