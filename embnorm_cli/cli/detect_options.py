"""The options that only `embnorm detect` has, and which of all its options go together."""

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated

from embnorm_cli.cli.options import (
    RUNNING,
    Comparing,
    Output,
    Reading,
    Reporting,
    Running,
    argument,
    flag,
)
from embnorm_cli.errors import InputError
from embnorm_cli.options import GATE, Given, parse_index_sets, require_choice
from embnorm_cli.settings import Settings

_MOST_INDEX_SETS = 12
# Why each of these flags needs a single --I.
_NEED_ONE_VALUE = {
    "--profile": "the threshold of --profile holds for one value",
    "--fail-above": "the threshold of --fail-above holds for one value",
    "--stdin": "--stdin gives one answer an image",
    "--watch": "--watch gives one answer an image",
    "--contacts": "--contacts ranks scores, which compare only at one value",
    "--html": "--html ranks scores, which compare only at one value",
}


@dataclass(frozen=True, kw_only=True)
class DetectOptions:
    """All that the user asked of `detect`, checked against each other."""

    paths: Annotated[list[Path] | None, argument("INPUT...", "Images, or folders of them.")] = None
    given: Given
    keep: str = flag(
        GATE,
        "--keep all|anomalous",
        "Which images get output files. Default all.",
        partial(require_choice, choices=("all", "anomalous")),
        default="all",
    )
    stdin: bool = flag(RUNNING, "--stdin", "Read paths from stdin, one a line, and answer each.")
    watch: bool = flag(RUNNING, "--watch", "Score each file as it arrives in the folder INPUT.")
    comparing: Comparing
    reporting: Reporting
    reading: Reading
    running: Running
    output: Output

    def __post_init__(self) -> None:
        settings = Settings().updated(self.solved.settings)
        if not self.gated and (settings.min_flaw or self.keep != "all"):
            what = "--min-flaw" if self.keep == "all" else "--keep anomalous"
            way_out = "Add --profile or --fail-above."
            raise InputError(f"{what} needs a gate", way_out, option=what.split()[0])
        if len(self.index_sets) > _MOST_INDEX_SETS:
            cause = f"--I lists {len(self.index_sets)} values"
            raise InputError(cause, f"Give {_MOST_INDEX_SETS} or fewer.", option="--I")
        for name, why in _NEED_ONE_VALUE.items():
            if self.index_sets and name in self.given.flags:
                cause = f"--I cannot be a list here, as {why}"
                raise InputError(cause, "Give a single --I.", option="--I")
        if self.live:
            self._require_live("--stdin" if self.stdin else "--watch")
        elif not self.inputs:
            raise InputError("Missing argument 'INPUT...'", "See `embnorm detect --help`.")

    @property
    def inputs(self) -> list[Path]:
        """None are needed with --stdin."""
        return self.paths or []

    @property
    def live(self) -> bool:
        """Whether images arrive while the command runs."""
        return self.stdin or self.watch

    @cached_property
    def _sets(self) -> tuple[range, ...]:
        text = self.given.settings["eigenvectors"]
        return () if text is None else parse_index_sets(text)

    @property
    def index_sets(self) -> tuple[range, ...]:
        """The values of --I, if there are several."""
        return self._sets if self._sets[1:] else ()

    @property
    def solved(self) -> Given:
        """Of a list of --I, the settings take the value that reaches furthest."""
        furthest = max(self._sets, key=lambda one: one.stop, default=None)
        return self.given._replace(settings=self.given.settings | {"eigenvectors": furthest})

    @property
    def gated(self) -> bool:
        """Whether images get a verdict."""
        return bool(self.given.flags & {"--profile", "--fail-above"})

    def setting_files(self) -> list[Path]:
        """The files that settings name."""
        return [value for value in self.given.settings.values() if isinstance(value, Path)]

    def other_inputs(self) -> list[Path]:
        """The files besides the images that the run reads."""
        named = [*filter(None, [self.reading.ignore]), *(self.reporting.marks_files or ())]
        return [*named, *self.setting_files(), *self.comparing.files()]

    def _require_live(self, name: str) -> None:
        if self.stdin and self.watch:
            cause, way_out = "--stdin and --watch each say where images come from", "Keep one."
        elif self.comparing.together:
            cause = f"--together needs all images at once, and {name} answers each as it comes"
            way_out = "Use --profile or --reference."
        elif self.reporting.marks_files:
            cause = f"--marks ranks a finished run, and {name} has no end"
            way_out = "Give the marks to `fit`."
        elif self.output.scheduler is not None or (self.running.jobs or 1) > 1:
            other = "--jobs" if self.output.scheduler is None else "--scheduler"
            cause, way_out = f"{other} does not apply: {name} takes one image at a time", "Drop it."
        elif self.watch and len(self.inputs) != 1:
            cause, way_out = "--watch follows one folder", "Give exactly one as INPUT."
        else:
            return
        raise InputError(cause, way_out, option=name)
