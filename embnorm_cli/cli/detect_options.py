"""The options of `embnorm detect`, some of which `compare` shares."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from embnorm_cli.cli.options import (
    CHOOSING_I,
    METHOD,
    RUNNING,
    Comparing,
    Method,
    Place,
    Reading,
    Running,
    Text,
    Whole,
    either,
    option,
)
from embnorm_cli.errors import InputError
from embnorm_cli.options import parse_index_sets
from embnorm_cli.settings import MAX_CONTACTS, OPTIONS, OUTPUTS, OUTPUTS_FOR_ROIS, Settings
from embnorm_cli.support.checks import require_choice, require_positive, require_whole

FILES, GATE, REPORTS = "Output", "Gate (exit 1 on a finding)", "Reports"
LIVE, CELLS = "Live", "Cells in movies"
_NOT_RESUMABLE = {"rois", "traces", "waterfall"}
_MOST_INDEX_SETS = 12


@dataclass(frozen=True)
class DetectMethod(Method):
    """How an image is scored, for one value of |I| or for several."""

    eigenvectors: Annotated[
        Text,
        option(
            METHOD,
            "--I",
            "N|A:B|LIST",
            f"How many eigenvectors to sum, or a range of them. {CHOOSING_I} A list, such as "
            "10,50,100, gives outputs for each and a picture of them side by side.",
        ),
    ] = None

    def index_sets(self) -> tuple[range, ...]:
        """The values of --I, if there are several."""
        sets = () if self.eigenvectors is None else parse_index_sets(self.eigenvectors)
        if len(sets) > _MOST_INDEX_SETS:
            raise InputError(f"--I lists {len(sets)} values. Give {_MOST_INDEX_SETS} or fewer.")
        return sets if sets[1:] else ()

    def over(self, base: Settings) -> Settings:
        """Of a list, the settings take the value that reaches furthest."""
        sets = () if self.eigenvectors is None else parse_index_sets(self.eigenvectors)
        furthest = max(sets, key=lambda one: one.stop, default=None)
        return base.updated(vars(self) | {"eigenvectors": furthest})


@dataclass(frozen=True)
class Output:
    """The files of each image, and its list of regions."""

    out: Annotated[
        Path, option(FILES, "-o --out", "DIR", "Where files go. Default embnorm-out.")
    ] = Path("embnorm-out")
    outputs: Annotated[
        Text,
        option(
            FILES, "--outputs", "LIST", f"The files to write. Any of {','.join(OUTPUTS)}; or none."
        ),
    ] = None
    mask_format: Annotated[
        str,
        option(
            FILES, "--mask-format", "png|tif", "The mask's format. Only tif keeps georeferencing."
        ),
    ] = "png"
    quantile: Annotated[
        Text,
        option(
            FILES,
            "--quantile",
            "Q|auto",
            "Put the pixels above this quantile of the heatmap in the mask. Default 0.99 (the top "
            "1%), or 0.93 for movies. With auto, the mask covers only what stands out, and may "
            "be empty.",
        ),
    ] = None
    min_area: Annotated[
        Whole, option(FILES, "--min-area", "PIXELS", "List only regions of at least this area.")
    ] = None
    max_regions: Annotated[
        Whole,
        option(FILES, "--max-regions", "N", "List at most N regions. Default 100, or 5000 cells."),
    ] = None
    overwrite: Annotated[
        bool,
        option(
            FILES,
            "--overwrite",
            None,
            "Also replace files that were edited, came from another input, or are no such report.",
        ),
    ] = False

    def __post_init__(self) -> None:
        self.over(Settings())
        require_choice("--mask-format", self.mask_format, ("png", "tif"))
        self.kinds()

    def over(self, base: Settings) -> Settings:
        """`base`, with the options that were given."""
        return base.updated(vars(self))

    def kinds(self) -> tuple[str, ...] | None:
        """The kinds of file to write; None is all that apply."""
        return self.among(OUTPUTS)

    def among(self, known: tuple[str, ...]) -> tuple[str, ...] | None:
        """As `kinds`, for a command that can write those that are `known`."""
        if self.outputs is None:
            return None
        names = [name.strip() for name in self.outputs.split(",")]
        if names == ["none"]:
            return ()
        if not set(names) <= set(known):
            raise InputError(
                f"--outputs cannot be '{self.outputs}'. Use any of {','.join(known)}; or none."
            )
        return tuple(name for name in known if name in names)


@dataclass(frozen=True)
class Cells:
    """What the user knows of a movie."""

    rois: Annotated[
        Place,
        option(
            CELLS,
            "--rois",
            "FILE",
            "Write the traces of your own outlines, and search for no cells. FILE is an ImageJ "
            "ROI set (.zip), one .roi or a label image.",
        ),
    ] = None
    frame_rate: Annotated[
        float | None,
        option(
            CELLS,
            "--frame-rate",
            "HZ",
            "Frames per second. Fills the time column of the traces if the file stores no times.",
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.frame_rate is not None:
            require_positive("--frame-rate", self.frame_rate)


@dataclass(frozen=True)
class Gate:
    """Where a verdict comes from."""

    threshold: Annotated[
        float | None,
        option(
            GATE,
            "--fail-above",
            "SCORE",
            "Fail an image above this score. With --profile, it replaces the stored threshold.",
        ),
    ] = None
    min_flaw: Annotated[
        Whole,
        option(
            GATE, "--min-flaw", "PIXELS", "Pass an image whose findings are all smaller than this."
        ),
    ] = None
    keep: Annotated[
        str,
        option(GATE, "--keep", "all|anomalous", "Which images get output files. Default all."),
    ] = "all"

    def __post_init__(self) -> None:
        require_choice("--keep", self.keep, ("all", "anomalous"))


@dataclass(frozen=True)
class Live:
    """Images that arrive while the command runs."""

    stdin: Annotated[
        bool,
        option(
            LIVE,
            "--stdin",
            None,
            "Read image paths from stdin, one a line, and score each at once.",
        ),
    ] = False
    watch: Annotated[
        bool, option(LIVE, "--watch", None, "Score each file as it arrives in the folder INPUT.")
    ] = False

    @property
    def flag(self) -> str | None:
        """The one that was given, if any."""
        return "--stdin" if self.stdin else "--watch" if self.watch else None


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
        option(REPORTS, "--html", "FILE", "Write a web page on which to review the findings."),
    ] = None
    github: Annotated[
        bool, option(REPORTS, "--github", None, "GitHub Actions annotations and step summary.")
    ] = False

    def __post_init__(self) -> None:
        for path in self.contacts or ():
            if path.suffix.lower() not in (".csv", ".geojson", ".json"):
                raise InputError(f"--contacts cannot be '{path}'. End it with .csv or .geojson.")
        if self.max_contacts is not None:
            require_whole("--max-contacts", self.max_contacts, 1)
        if self.crs is not None and not re.fullmatch("(?i)EPSG:[0-9]{4,6}", self.crs):
            raise InputError(f"--crs cannot be '{self.crs}'. Use a code such as EPSG:32619.")
        if self._shapes_contacts() and not (self.contacts or self.html):
            flag = "--crs" if self.crs else "--marks" if self.marks_files else "--max-contacts"
            raise InputError(f"{flag} applies to contacts. Add --contacts FILE, or leave it out.")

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

    def require_fit(self, output: Output, running: Running, *, with_rois: bool = False) -> None:
        """Refuse the other options that these cannot work with."""
        if self.resume and not set(either(output.kinds(), OUTPUTS)) - _NOT_RESUMABLE:
            needed = "overlay" if with_rois else "heatmap"
            raise InputError(f"--resume reads the earlier outputs. Add {needed} to --outputs.")
        if self.scheduler is not None and running.jobs is not None:
            raise InputError(
                "--jobs does not apply with --scheduler, whose workers set it. Drop it."
            )


@dataclass(frozen=True)
class DetectOptions:
    """All that the user asked of `detect`, checked against each other."""

    inputs: list[Path]
    method: DetectMethod
    output: Output
    gate: Gate
    comparing: Comparing
    reporting: Reporting
    reading: Reading
    running: Running
    long_runs: LongRuns
    live: Live
    cells: Cells

    def __post_init__(self) -> None:
        if self.cells.rois is not None:
            self._require_fit_for_rois()
        if not self.gated and (self.gate.min_flaw is not None or self.gate.keep != "all"):
            flag = "--min-flaw" if self.gate.keep == "all" else "--keep anomalous"
            raise InputError(f"{flag} needs a gate. Add --profile or --fail-above.")
        self.over(Settings())
        self.long_runs.require_fit(self.output, self.running, with_rois=bool(self.cells.rois))
        if self.method.index_sets():
            self._require_fit_for_list()
        if self.live.flag:
            self._require_live(self.live.flag)
        elif not self.inputs:
            raise InputError("Missing argument 'INPUT...'. See `embnorm detect --help`.")

    @property
    def gated(self) -> bool:
        """Whether images get a verdict."""
        return self.comparing.profile is not None or self.gate.threshold is not None

    def outputs(self) -> tuple[str, ...] | None:
        """The kinds of file to write; None is all that apply."""
        kinds = self.output.kinds()
        return kinds if self.cells.rois is None else either(kinds, OUTPUTS_FOR_ROIS)

    def _require_fit_for_rois(self) -> None:
        settings, comparing, reporting = self.over(Settings()), self.comparing, self.reporting
        scoring = {
            one.flag: getattr(settings, name) != getattr(Settings, name)
            for name, one in OPTIONS.items()
            if one.shapes != "reading"
        } | {
            "--profile": comparing.profile,
            "--reference": comparing.references,
            "--together": comparing.together,
            "--contacts": reporting.contacts,
            "--html": reporting.html,
        }
        for flag in filter(scoring.get, scoring):
            raise InputError(
                f"{flag} does not apply with --rois, which measures your outlines and scores "
                "nothing. Leave one of them out."
            )
        if self.live.flag:
            raise InputError(
                f"{self.live.flag} does not work with --rois. Give the movies, or their folder, "
                "as INPUT."
            )
        if not set(self.outputs() or ()) <= set(OUTPUTS_FOR_ROIS):
            raise InputError(
                f"--outputs cannot be '{self.output.outputs}' with --rois. "
                f"Use any of {','.join(OUTPUTS_FOR_ROIS)}; or none."
            )

    def _require_fit_for_list(self) -> None:
        reporting = self.reporting
        for given, why in (
            (self.comparing.profile, "the threshold of --profile holds for one value"),
            (self.gated, "the threshold of --fail-above holds for one value"),
            (self.live.flag, f"{self.live.flag} gives one answer an image"),
            (reporting.contacts, "--contacts ranks scores, which compare only at one value"),
            (reporting.html, "--html ranks scores, which compare only at one value"),
        ):
            if given:
                raise InputError(f"--I cannot be a list here, as {why}. Give a single --I.")

    def _require_live(self, flag: str) -> None:
        if self.live.stdin and self.live.watch:
            raise InputError("--stdin and --watch each say where images come from. Keep one.")
        if self.comparing.together:
            raise InputError(
                f"--together needs all images at once, and {flag} answers each as it comes. "
                "Use --profile or --reference."
            )
        if self.reporting.marks_files:
            raise InputError(
                f"--marks ranks a finished run, and {flag} has no end. Give the marks to `fit`."
            )
        if self.long_runs.scheduler is not None or (self.running.jobs or 1) > 1:
            other = "--jobs" if self.long_runs.scheduler is None else "--scheduler"
            raise InputError(f"{other} does not apply: {flag} takes one image at a time. Drop it.")
        if self.live.watch and len(self.inputs) != 1:
            raise InputError("--watch follows one folder. Give exactly one as INPUT.")

    def over(self, base: Settings) -> Settings:
        """`base`, with the options that were given."""
        base = base.updated(vars(self.gate))
        return self.output.over(self.reading.over(self.method.over(base)))

    def other_inputs(self) -> list[Path]:
        """The files besides the images that the run reads."""
        marks = self.reporting.marks_files or ()
        return [
            *filter(None, [self.reading.ignore, self.cells.rois]),
            *self.comparing.files(),
            *marks,
        ]
