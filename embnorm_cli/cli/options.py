"""The groups of options that several commands share. Each checks itself when it is made."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import typer

from embnorm_cli.cli.console import Console
from embnorm_cli.errors import InputError
from embnorm_cli.files.signatures import MAX_MEGAPIXELS, MAX_STREAMED
from embnorm_cli.options import (
    OUTPUT,
    READING,
    Given,
    refusal,
    require_choice,
    require_positive,
    require_whole,
)
from embnorm_cli.run.job import Request, Wanted
from embnorm_cli.settings import MAX_CONTACTS, OUTPUTS, PICTURE_OUTPUTS

COMPARING, REPORTS, RUNNING = "Other images", "Reports", "Running"
OUT = Path("embnorm-out")
Check = Callable[[str, Any], None]
require_count = partial(require_whole, least=1)


def option(
    group: str, names: str, metavar: str | None, text: str, check: Check | None = None
) -> Any:
    """An option listed under the heading `group`. Paths are checked where they are used."""

    def checked(value: Any) -> Any:
        if check and value is not None:
            check(names.split()[0], value)
        return value

    return typer.Option(
        *names.split(),
        metavar=metavar,
        help=text,
        callback=checked,
        rich_help_panel=group,
        show_default=False,
        readable=False,
    )


RATE = option(
    "Gate", "--false-alarm-rate", "R", "Share of clean images that may fail. Default 0.05."
)


def flag(group: str, usage: str, text: str, check: Check | None = None, default: Any = None) -> Any:
    """An option as a field of a dataclass. `usage` is such as "-o --out DIR", or "--quiet"."""
    names, _, metavar = usage.rpartition(" ")
    info = option(group, names or usage, metavar if names else None, text, check)
    return field(default=default if names else False, metadata={"option": info})


def outputs_flag(known: Collection[str]) -> Any:
    """--outputs, for a command that writes these kinds of file."""
    return flag(OUTPUT, "--outputs LIST", f"The files to write: {','.join(known)} or none.")


def argument(metavar: str, text: str) -> Any:
    """A path argument."""
    return typer.Argument(metavar=metavar, help=text, show_default=False, readable=False)


@dataclass(frozen=True)
class Reading:
    """Which files are read, and which of their pixels count, as far as that is no setting."""

    recursive: bool = flag(READING, "--recursive", "Look in subfolders too.")
    ignore: Path | None = flag(
        READING, "--ignore MASK_IMAGE", "Leave out what is not black in this mask."
    )
    max_megapixels: float | None = flag(
        READING,
        "--max-megapixels N",
        f"Refuse larger images. Default {MAX_MEGAPIXELS}; {MAX_STREAMED} if read in windows.",
        require_positive,
    )


@dataclass(frozen=True)
class Comparing:
    """What an image is compared with, if not with itself."""

    profile: Path | None = flag(
        COMPARING,
        "--profile FILE",
        "Pass or fail images by the model from `fit` or the profile from `calibrate`.",
    )
    references: list[Path] | None = flag(
        COMPARING, "--reference GOOD", "Compare with this image or folder. Repeatable."
    )
    together: bool = flag(COMPARING, "--together", "Compare each image with all the others.")
    weights: Path | None = flag(
        COMPARING,
        "--weights FILE",
        "A local copy of the neural network's weights, to avoid the download.",
    )
    given: Given = field(kw_only=True)

    def __post_init__(self) -> None:
        if len(flags := sorted(self.given.flags & {"--profile", "--reference", "--together"})) > 1:
            cause = f"{' and '.join(flags)} each say what to compare with"
            raise InputError(cause, "Keep one.", option=flags[-1])

    def files(self) -> list[Path]:
        """What these options name."""
        named = (self.profile, self.weights, *(self.references or ()))
        return [path for path in named if path]


@dataclass(frozen=True)
class Running:
    """How the work is shared out, and what is printed."""

    as_json: bool = flag(RUNNING, "--json", "Print each result as one line of JSON.")
    quiet: bool = flag(RUNNING, "--quiet", "Print only results, warnings and errors.")
    jobs: int | None = flag(
        RUNNING,
        "--jobs N",
        "How many images to score at once. Default: what cores and memory allow.",
        require_count,
    )
    threads: int | None = flag(
        RUNNING, "--threads N", "Use at most this many threads for each image.", require_count
    )

    def console(self) -> Console:
        """Where the command prints, in a `with`."""
        return Console(self.quiet, self.as_json)


@dataclass(frozen=True)
class Output:
    """The files of each image, and how a long run gets them made."""

    known: ClassVar[Collection[str]] = OUTPUTS
    out: Path = flag(OUTPUT, "-o --out DIR", "Where files go. Default embnorm-out.", default=OUT)
    outputs: str | None = outputs_flag(OUTPUTS)
    mask_format: str = flag(
        OUTPUT,
        "--mask-format png|tif",
        "Only tif keeps georeferencing.",
        partial(require_choice, choices=("png", "tif")),
        default="png",
    )
    overwrite: bool = flag(
        OUTPUT,
        "--overwrite",
        "Also replace files that were edited, came from another input, or are no such report.",
    )
    resume: bool = flag(
        RUNNING, "--resume", "Skip images whose outputs are complete and up to date."
    )
    scheduler: str | None = flag(
        RUNNING, "--scheduler ADDRESS", "Run on a Dask cluster (shared storage)."
    )
    given: Given = field(kw_only=True)

    def __post_init__(self) -> None:
        kinds = self.kinds()
        if self.resume and kinds is not None and not {*PICTURE_OUTPUTS, "labels"} & {*kinds}:
            way_out = "Add heatmap or overlay to --outputs."
            raise InputError("--resume reads the earlier outputs", way_out, option="--resume")
        if self.given.flags >= {"--scheduler", "--jobs"}:
            cause = "--jobs does not apply with --scheduler, whose workers set it"
            raise InputError(cause, "Drop it.", option="--jobs")

    def request(self, request: Request, **wanted: Any) -> Request:
        """The request with these options, and with more that is `wanted` of each job."""
        own = Wanted(mask_format=self.mask_format, overwrite=self.overwrite, resume=self.resume)
        return replace(request, wanted=replace(own, **wanted), scheduler=self.scheduler)

    def kinds(self, only: Collection[str] | None = None) -> tuple[str, ...] | None:
        """The kinds of file to write, where `only` some can be had; None is all that apply."""
        if self.outputs is None:
            return None
        known = only or self.known
        names = [name.strip() for name in self.outputs.split(",")]
        if names == ["none"]:
            return ()
        if not set(names) <= set(known):
            raise refusal("--outputs", self.outputs, f"Use any of {','.join(known)}; or none.")
        return tuple(name for name in known if name in names)


@dataclass(frozen=True)
class Reporting:
    """The reports on the whole run."""

    csv: Path | None = flag(REPORTS, "--csv FILE", "Write a table with one row for each image.")
    regions_csv: Path | None = flag(
        REPORTS, "--regions-csv FILE", "Write a table with one row for each region."
    )
    contacts: list[Path] | None = flag(
        REPORTS,
        "--contacts FILE",
        "Write the contacts (the heatmaps' peaks), strongest first, to a .csv or "
        ".geojson file. Repeatable.",
    )
    marks_files: list[Path] | None = flag(
        REPORTS,
        "--marks FILE",
        "The marks (real or false) that you saved from the review page. Contacts that look "
        "like the real ones move up the list. Needs the neural network's weights. Repeatable.",
    )
    max_contacts: int | None = flag(
        REPORTS,
        "--max-contacts N",
        f"List at most N contacts. Default {MAX_CONTACTS}.",
        require_count,
    )
    crs: str | None = flag(
        REPORTS,
        "--crs EPSG:N",
        "The coordinate system to assume for contacts where a file gives positions "
        "without one, such as EPSG:32619.",
    )
    junit: Path | None = flag(
        REPORTS, "--junit FILE", "Write JUnit XML with one test case for each image."
    )
    html: Path | None = flag(REPORTS, "--html FILE", "Write a web page for reviewing the findings.")
    github: bool = flag(REPORTS, "--github", "GitHub Actions annotations and step summary.")

    def __post_init__(self) -> None:
        for path in self.contacts or ():
            if path.suffix.lower() not in (".csv", ".geojson", ".json"):
                raise refusal("--contacts", str(path), "End it with .csv or .geojson.")
        if self.crs is not None and not re.fullmatch("(?i)EPSG:[0-9]{4,6}", self.crs):
            raise refusal("--crs", self.crs, "Use a code such as EPSG:32619.")
        if (self.max_contacts or self.crs or self.marks_files) and not (self.contacts or self.html):
            name = "--crs" if self.crs else "--marks" if self.marks_files else "--max-contacts"
            way_out = "Add --contacts FILE, or leave it out."
            raise InputError(f"{name} applies to contacts", way_out, option="--contacts")

    def most_contacts(self, *, gated: bool = False) -> int:
        """0 if none are wanted. Without a gate, they are the findings of the page."""
        shaped = self.max_contacts or self.crs or self.marks_files
        wanted = self.contacts or shaped or (self.html and not gated)
        return self.max_contacts or MAX_CONTACTS if wanted else 0

    def any(self) -> bool:
        """Whether a report was asked for."""
        return any(vars(self).values())
