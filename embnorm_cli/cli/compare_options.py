"""The options that only `embnorm compare` has."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from embnorm_cli.cli.detect_options import FILES, LongRuns, Output, Reporting
from embnorm_cli.cli.options import READING, Place, Running, Text, Whole, option
from embnorm_cli.errors import InputError
from embnorm_cli.readers.formats import MAX_MEGAPIXELS
from embnorm_cli.settings import PICTURE_OUTPUTS
from embnorm_cli.support.checks import require_positive

BASELINES = "Baselines"


@dataclass(frozen=True)
class Baselines:
    """What the screenshots are compared with, and whether that is to change."""

    baseline: Annotated[
        Path, option(BASELINES, "--baseline", "DIR", "The folder of baselines, or one file.")
    ]
    exact: Annotated[bool, option(BASELINES, "--exact", None, "Fail on any changed pixel.")] = False
    update: Annotated[
        bool, option(BASELINES, "--update", None, "Replace changed baselines, and add new ones.")
    ] = False
    prune: Annotated[
        bool,
        option(
            BASELINES,
            "--prune",
            None,
            "With --update: remove the baselines that have no screenshot.",
        ),
    ] = False
    marks: Annotated[
        Place,
        option(
            BASELINES,
            "--marks",
            "FILE",
            "With --update: take only the pages that were accepted on the review page.",
        ),
    ] = None

    def __post_init__(self) -> None:
        for flag, given in (("--prune", self.prune), ("--marks", self.marks)):
            if given and not self.update:
                raise InputError(f"{flag} applies to an update. Add --update, or leave it out.")


@dataclass(frozen=True)
class PageOutput(Output):
    """The files of each page, and its list of regions."""

    outputs: Annotated[
        Text,
        option(
            FILES,
            "--outputs",
            "LIST",
            f"Any of {','.join(PICTURE_OUTPUTS)}; or none. Default: all, of changed pages only.",
        ),
    ] = None
    max_regions: Annotated[
        Whole, option(FILES, "--max-regions", "N", "List no more. Default 100.")
    ] = None

    def kinds(self) -> tuple[str, ...] | None:
        return self.among(PICTURE_OUTPUTS)


@dataclass(frozen=True)
class PageReading:
    """Which files are read."""

    max_megapixels: Annotated[
        float | None,
        option(
            READING, "--max-megapixels", "N", f"Refuse larger images. Default {MAX_MEGAPIXELS}."
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.max_megapixels is not None:
            require_positive("--max-megapixels", self.max_megapixels)


@dataclass(frozen=True)
class CompareOptions:
    """All that the user asked of `compare`, checked against each other."""

    shots: Path
    baselines: Baselines
    output: PageOutput
    reporting: Reporting
    reading: PageReading
    running: Running
    long_runs: LongRuns

    def __post_init__(self) -> None:
        self.long_runs.require_fit(self.output, self.running)
        if self.baselines.marks and self.output.min_area is not None:
            raise InputError("--min-area would hide findings from --marks. Leave it out.")
