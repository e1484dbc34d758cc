"""The options that several commands share, and the request that they make."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from embnorm_cli.presets import MAX_MEGAPIXELS, PRESET_NAMES
from embnorm_cli.settings import (
    Settings,
    parse_box,
    parse_indices,
    parse_weight,
    require_positive,
    require_whole,
)

METHOD, READING, RUNNING = "Method", "Reading", "Running"


def option(group: str, names: str, metavar: str | None, text: str) -> Any:
    """An option listed under the heading `group`. Paths are checked where they are used."""
    return typer.Option(
        *names.split(),
        metavar=metavar,
        help=text,
        rich_help_panel=group,
        show_default=False,
        readable=False,
    )


def argument(metavar: str, text: str) -> Any:
    """A path argument."""
    return typer.Argument(metavar=metavar, help=text, show_default=False, readable=False)


Text = str | None
Whole = int | None
Place = Path | None

Indices = Annotated[
    Text,
    option(
        METHOD,
        "--I",
        "N|A:B",
        "How many eigenvectors to sum, or a range of them. Raise it if a known anomaly stays "
        "dark. Default 50.",
    ),
]
PresetName = Annotated[
    Text,
    option(METHOD, "--preset", "NAME", f"{', '.join(PRESET_NAMES)}. Default: by the file's axes."),
]
Weighting = Annotated[
    Text, option(METHOD, "--weight", "FORM", "Weigh eigenvectors by power:P or heat:T.")
]
PatchSize = Annotated[
    Whole, option(METHOD, "--patch-size", "PIXELS", "Side of a patch, in every patch view.")
]
Stride = Annotated[
    Whole, option(METHOD, "--stride", "PIXELS", "Step between patches. Larger is faster.")
]
K = Annotated[Whole, option(METHOD, "--k", "N", "Neighbours of a point, in every view.")]
SelfTune = Annotated[
    Whole,
    option(METHOD, "--self-tune", "N", "Which neighbour sets a self-tuned bandwidth (k_ST)."),
]
Search = Annotated[
    Text, option(METHOD, "--neighbors", "HOW", "auto (default), exact or pynndescent.")
]
Seed = Annotated[Whole, option(METHOD, "--seed", "N", "Seed of all random steps. Default 0.")]

Stack = Annotated[
    Text,
    option(
        READING,
        "--stack",
        "HOW",
        "Read planes as traces (a movie), bands (a cube) or frames (separate images).",
    ),
]
Channel = Annotated[Whole, option(READING, "--channel", "N", "Use only this channel, from 0.")]
IgnoreMask = Annotated[
    Place, option(READING, "--ignore", "MASK_IMAGE", "Leave out pixels that this image marks.")
]
IgnoreBoxes = Annotated[
    list[str] | None,
    option(READING, "--ignore-box", "T,L,B,R", "Leave out top,left,bottom,right. Repeatable."),
]
Limit = Annotated[
    float,
    option(READING, "--max-megapixels", "N", f"Refuse larger images. Default {MAX_MEGAPIXELS}."),
]
Recursive = Annotated[bool, option(READING, "--recursive", None, "Look in subfolders too.")]

Jobs = Annotated[
    Whole, option(RUNNING, "--jobs", "N", "Images at once. Default: what cores and memory allow.")
]
Threads = Annotated[
    Whole, option(RUNNING, "--threads", "N", "Use at most this many threads an image.")
]
Json = Annotated[bool, option(RUNNING, "--json", None, "Print results as JSON, an object a line.")]
Quiet = Annotated[bool, option(RUNNING, "--quiet", None, "Print only results and errors.")]

_PLAIN = (
    "preset", "patch_size", "stride", "k", "self_tune", "neighbors", "seed", "stack", "channel",
    "quantile", "threshold", "min_area", "max_regions",
)  # fmt: skip


def asked_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of `Settings` that a command's parameters set, all checked."""
    asked = {name: given[name] for name in _PLAIN if given.get(name) is not None}
    if given.get("eigenvectors") is not None:
        asked["eigenvectors"] = parse_indices(given["eigenvectors"])
    if given.get("weight") is not None:
        asked["weight"] = parse_weight(given["weight"])
    if given.get("ignore_boxes"):
        asked["ignore_boxes"] = tuple(map(parse_box, given["ignore_boxes"]))
    Settings(**asked)
    require_positive("--max-megapixels", given["max_megapixels"])
    for name in ("jobs", "threads"):
        if given.get(name) is not None:
            require_whole(f"--{name}", given[name], 1)
    return asked
