"""The groups of options that several commands share. Each checks itself when it is made."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from embnorm_cli.cli.console import Console
from embnorm_cli.errors import InputError
from embnorm_cli.files.signatures import MAX_MEGAPIXELS, MAX_STREAMED
from embnorm_cli.options import (
    OUTPUT,
    READING,
    refusal,
    require_choice,
    require_positive,
    require_whole,
)
from embnorm_cli.settings import MAX_CONTACTS, OUTPUTS, PICTURE_OUTPUTS

COMPARING, REPORTS, RUNNING = "Other images", "Reports", "Running"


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


@dataclass(frozen=True)
class Reading:
    """Which files are read, and which of their pixels count, as far as that is no setting."""

    recursive: Annotated[bool, option(READING, "--recursive", None, "Look in subfolders too.")] = (
        False
    )
    ignore: Annotated[
        Place,
        option(READING, "--ignore", "MASK_IMAGE", "Leave out what is not black in this mask."),
    ] = None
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
        if self.max_megapixels is not None:
            require_positive("--max-megapixels", self.max_megapixels)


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
            cause = f"{' and '.join(flags)} each say what to compare with"
            raise InputError(cause, "Keep one.", option=flags[-1])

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

    def console(self) -> Console:
        """Where the command prints, in a `with`."""
        return Console(self.quiet, self.as_json)


@dataclass(frozen=True)
class Output:
    """The files of each image."""

    out: Annotated[
        Path, option(OUTPUT, "-o --out", "DIR", "Where files go. Default embnorm-out.")
    ] = Path("embnorm-out")
    outputs: Annotated[
        Text,
        option(
            OUTPUT,
            "--outputs",
            "LIST",
            f"The files to write: {','.join(OUTPUTS)} or none.",
        ),
    ] = None
    mask_format: Annotated[
        str, option(OUTPUT, "--mask-format", "png|tif", "Only tif keeps georeferencing.")
    ] = "png"
    overwrite: Annotated[
        bool,
        option(
            OUTPUT,
            "--overwrite",
            None,
            "Also replace files that were edited, came from another input, or are no such report.",
        ),
    ] = False

    def __post_init__(self) -> None:
        require_choice("--mask-format", self.mask_format, ("png", "tif"))
        self.kinds()

    def kinds(self, known: Collection[str] = OUTPUTS) -> tuple[str, ...] | None:
        """The kinds of file to write, of those that are `known`; None is all that apply."""
        if self.outputs is None:
            return None
        names = [name.strip() for name in self.outputs.split(",")]
        if names == ["none"]:
            return ()
        if not set(names) <= set(known):
            raise refusal("--outputs", self.outputs, f"Use any of {','.join(known)}; or none.")
        return tuple(name for name in known if name in names)


@dataclass(frozen=True)
class Reporting:
    """The reports on the whole run."""

    csv: Annotated[
        Place, option(REPORTS, "--csv", "FILE", "Write a table with one row for each image.")
    ] = None
    regions_csv: Annotated[
        Place,
        option(REPORTS, "--regions-csv", "FILE", "Write a table with one row for each region."),
    ] = None
    contacts: Annotated[
        list[Path] | None,
        option(
            REPORTS,
            "--contacts",
            "FILE",
            "Write the contacts (the heatmaps' peaks), strongest first, to a .csv or "
            ".geojson file. Repeatable.",
        ),
    ] = None
    marks_files: Annotated[
        list[Path] | None,
        option(
            REPORTS,
            "--marks",
            "FILE",
            "The marks (real or false) that you saved from the review page. Contacts that look "
            "like the real ones move up the list. Needs the neural network's weights. Repeatable.",
        ),
    ] = None
    max_contacts: Annotated[
        Whole,
        option(REPORTS, "--max-contacts", "N", f"List at most N contacts. Default {MAX_CONTACTS}."),
    ] = None
    crs: Annotated[
        Text,
        option(
            REPORTS,
            "--crs",
            "EPSG:N",
            "The coordinate system to assume for contacts where a file gives positions "
            "without one, such as EPSG:32619.",
        ),
    ] = None
    junit: Annotated[
        Place,
        option(REPORTS, "--junit", "FILE", "Write JUnit XML with one test case for each image."),
    ] = None
    html: Annotated[
        Place,
        option(REPORTS, "--html", "FILE", "Write a web page for reviewing the findings."),
    ] = None
    github: Annotated[
        bool, option(REPORTS, "--github", None, "GitHub Actions annotations and step summary.")
    ] = False

    def __post_init__(self) -> None:
        for path in self.contacts or ():
            if path.suffix.lower() not in (".csv", ".geojson", ".json"):
                raise refusal("--contacts", str(path), "End it with .csv or .geojson.")
        if self.max_contacts is not None:
            require_whole("--max-contacts", self.max_contacts, 1)
        if self.crs is not None and not re.fullmatch("(?i)EPSG:[0-9]{4,6}", self.crs):
            raise refusal("--crs", self.crs, "Use a code such as EPSG:32619.")
        if self._shapes_contacts() and not (self.contacts or self.html):
            flag = "--crs" if self.crs else "--marks" if self.marks_files else "--max-contacts"
            raise InputError(
                f"{flag} applies to contacts",
                "Add --contacts FILE, or leave it out.",
                option="--contacts",
            )

    def _shapes_contacts(self) -> bool:
        return bool(self.max_contacts or self.crs or self.marks_files)

    def most_contacts(self, *, gated: bool = False) -> int:
        """0 if none are wanted. Without a gate, they are the findings of the page."""
        wanted = self.contacts or self._shapes_contacts() or (self.html and not gated)
        return self.max_contacts or MAX_CONTACTS if wanted else 0

    def any(self) -> bool:
        """Whether a report was asked for."""
        return any(vars(self).values())


@dataclass(frozen=True)
class LongRuns:
    """For long runs."""

    resume: Annotated[
        bool,
        option(RUNNING, "--resume", None, "Skip images whose outputs are complete and up to date."),
    ] = False
    scheduler: Annotated[
        Text, option(RUNNING, "--scheduler", "ADDRESS", "Run on a Dask cluster (shared storage).")
    ] = None

    def require_fit(self, output: Output, running: Running) -> None:
        """Refuse the other options that these cannot work with."""
        if (
            self.resume
            and output.outputs
            and not {*PICTURE_OUTPUTS, "labels"} & {*(output.kinds() or ())}
        ):
            way_out = "Add heatmap or overlay to --outputs."
            raise InputError("--resume reads the earlier outputs", way_out, option="--resume")
        if self.scheduler is not None and running.jobs is not None:
            cause = "--jobs does not apply with --scheduler, whose workers set it"
            raise InputError(cause, "Drop it.", option="--jobs")
