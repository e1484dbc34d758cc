"""The groups of options that several commands share. Each checks itself when it is made."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from embnorm_cli.errors import InputError
from embnorm_cli.readers.formats import MAX_MEGAPIXELS, MAX_STREAMED
from embnorm_cli.settings import Settings
from embnorm_cli.support.checks import require_positive, require_whole

METHOD, READING, RUNNING = "Method", "Reading", "Running"
COMPARING = "Other images"
CHOOSING_I = (
    "Default 50, which suits most pictures; for a movie, by its size. "
    "Raising it lowers the scores and seldom finds more, "
    "so compare scores only at one value. With --preset paper, raise it if a flaw stays dark."
)
T = TypeVar("T")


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


def either(given: T | None, otherwise: T) -> T:
    """An option's value if it was given. Unlike `or`, it keeps a 0."""
    return otherwise if given is None else given


@dataclass(frozen=True)
class Method:
    """How an image is scored."""

    eigenvectors: Annotated[
        Text,
        option(
            METHOD,
            "--I",
            "N|A:B",
            f"How many eigenvectors to sum, or a range of them. {CHOOSING_I}",
        ),
    ] = None
    preset: Annotated[
        Text,
        option(
            METHOD,
            "--preset",
            "NAME",
            "One of the presets below. Default: the newest that applies.",
        ),
    ] = None
    weight: Annotated[
        Text,
        option(
            METHOD,
            "--weight",
            "FORM",
            "Weigh each eigenvector by its eigenvalue: power:P or heat:T.",
        ),
    ] = None
    patch_size: Annotated[
        Whole, option(METHOD, "--patch-size", "PIXELS", "The side of a patch, in pixels.")
    ] = None
    stride: Annotated[
        Whole, option(METHOD, "--stride", "PIXELS", "Step between patches. Larger is faster.")
    ] = None
    k: Annotated[
        Whole, option(METHOD, "--k", "N", "How many neighbours each patch is linked to.")
    ] = None
    self_tune: Annotated[
        Whole,
        option(METHOD, "--self-tune", "N", "Which neighbour sets a self-tuned bandwidth (k_ST)."),
    ] = None
    neighbors: Annotated[
        Text, option(METHOD, "--neighbors", "HOW", "auto (default), exact or pynndescent.")
    ] = None
    seed: Annotated[
        Whole, option(METHOD, "--seed", "N", "Seed of the eigensolver and pynndescent. Default 0.")
    ] = None

    window: Annotated[
        Whole,
        option(
            METHOD,
            "--window",
            "PIXELS",
            "A large image is scored in windows of this side. Lower it for finer flaws.",
        ),
    ] = None

    def __post_init__(self) -> None:
        self.over(Settings())

    def over(self, base: Settings) -> Settings:
        """`base`, with the options that were given."""
        return base.updated(vars(self))


@dataclass(frozen=True)
class Reading:
    """Which files are read, and which of their pixels count."""

    recursive: Annotated[bool, option(READING, "--recursive", None, "Look in subfolders too.")] = (
        False
    )
    stack: Annotated[
        Text,
        option(
            READING,
            "--stack",
            "HOW",
            "Read planes as traces (a movie), bands (a cube) or frames (separate images).",
        ),
    ] = None
    channel: Annotated[
        Whole, option(READING, "--channel", "N", "Use only this channel, from 0.")
    ] = None
    dataset: Annotated[
        Text, option(READING, "--dataset", "NAME", "Which data set of an HDF5 or NWB file to read.")
    ] = None
    ignore: Annotated[
        Place,
        option(
            READING,
            "--ignore",
            "MASK_IMAGE",
            "Leave out the pixels that are not black in this mask image.",
        ),
    ] = None
    ignore_boxes: Annotated[
        list[str] | None,
        option(READING, "--ignore-box", "T,L,B,R", "Leave out top,left,bottom,right. Repeatable."),
    ] = None
    nodata: Annotated[
        Text,
        option(
            READING,
            "--nodata",
            "VALUE|auto|none",
            "The value of pixels that hold no data, and are left out. Default auto: find them.",
        ),
    ] = None
    despeckle: Annotated[
        bool, option(READING, "--despeckle", None, "Remove single hot or dead pixels.")
    ] = False
    ignore_water: Annotated[
        bool,
        option(READING, "--ignore-water", None, "Leave out a sonar picture's water column."),
    ] = False
    max_megapixels: Annotated[
        float | None,
        option(
            READING,
            "--max-megapixels",
            "N",
            f"Refuse larger images. Default {MAX_MEGAPIXELS}; {MAX_STREAMED} if read in windows.",
        ),
    ] = None

    def __post_init__(self) -> None:
        self.over(Settings())
        if self.max_megapixels is not None:
            require_positive("--max-megapixels", self.max_megapixels)

    def over(self, base: Settings) -> Settings:
        """`base`, with the options that were given."""
        # A switch that is off and a list that is empty were not given.
        return base.updated({k: v for k, v in vars(self).items() if v is not False and v != []})


@dataclass(frozen=True)
class Comparing:
    """What an image is compared with, if not with itself."""

    profile: Annotated[
        Place,
        option(
            COMPARING,
            "--profile",
            "FILE",
            "Pass or fail images by the model from `fit` or the profile from `calibrate`.",
        ),
    ] = None
    references: Annotated[
        list[Path] | None,
        option(COMPARING, "--reference", "GOOD", "Compare with this image or folder. Repeatable."),
    ] = None
    together: Annotated[
        bool,
        option(COMPARING, "--together", None, "Compare each image with all the others."),
    ] = False
    weights: Annotated[
        Place,
        option(
            COMPARING,
            "--weights",
            "FILE",
            "A local copy of the neural network's weights, to avoid the download.",
        ),
    ] = None

    def __post_init__(self) -> None:
        given = {
            "--profile": self.profile,
            "--reference": self.references,
            "--together": self.together,
        }
        if len(flags := [flag for flag, value in given.items() if value]) > 1:
            raise InputError(f"{' and '.join(flags)} each say what to compare with. Keep one.")

    def files(self) -> list[Path]:
        """What these options name."""
        named = (self.profile, self.weights, *(self.references or ()))
        return [path for path in named if path]


@dataclass(frozen=True)
class Running:
    """How the work is shared out, and what is printed."""

    as_json: Annotated[
        bool, option(RUNNING, "--json", None, "Print each result as one line of JSON.")
    ] = False
    quiet: Annotated[bool, option(RUNNING, "--quiet", None, "Print only results and errors.")] = (
        False
    )
    jobs: Annotated[
        Whole,
        option(
            RUNNING,
            "--jobs",
            "N",
            "How many images to score at once. Default: what cores and memory allow.",
        ),
    ] = None
    threads: Annotated[
        Whole, option(RUNNING, "--threads", "N", "Use at most this many threads for each image.")
    ] = None

    def __post_init__(self) -> None:
        for flag, value in (("--jobs", self.jobs), ("--threads", self.threads)):
            if value is not None:
                require_whole(flag, value, 1)
