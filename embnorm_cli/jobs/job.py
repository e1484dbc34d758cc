"""One input file and all that is to be done with it. A job can be sent to another process."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from embnorm_cli.decision.gate import Scope
from embnorm_cli.errors import explain_error, is_interrupt
from embnorm_cli.jobs.discover import Input
from embnorm_cli.jobs.record import Outcome, new_record
from embnorm_cli.presets import LEARNED
from embnorm_cli.presets.preset import REFERENCE_GLOW, Glow
from embnorm_cli.settings import Settings
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.terms import Kind

if TYPE_CHECKING:
    from embnorm_cli.scorers.references.looks import Stage
    from embnorm_cli.scorers.references.model import Fitted
    from embnorm_cli.stored.profile import Profile
    from embnorm_cli.support.arrays import Floats, Mask
    from embnorm_cli.views.tokens import TokenAxes


class Common(NamedTuple):
    """How the images of a batch are prepared, so that they compare."""

    stage: "Stage"
    axes: "TokenAxes | None" = None


@dataclass(frozen=True)
class Request:
    """What is the same for every job of a run.

    outputs : the kinds of file to write; None is all that apply.
    judge : refuse an image that a gate could not judge.
    model, model_hash : the references to compare with, and the SHA-256 of their file.
    together, common : each image is compared with the others. `model_hash` is then the batch's.
    contacts : how many to list at most; crs : of places that name no system of their own.
    streamed : a large image may be read a band at a time, and gets a heatmap in blocks.
    base : the folder from which relative paths start, wherever the job runs.
    """

    settings: Settings = field(default_factory=Settings)
    ignore: "Mask | None" = None
    outputs: tuple[str, ...] | None = ()
    mask_format: str = "png"
    overwrite: bool = False
    resume: bool = False
    judge: bool = False
    scope: Scope | None = None
    clean_scores: tuple[float, ...] = ()
    model: "Fitted | None" = None
    model_hash: str = ""
    together: bool = False
    common: Common | None = None
    weights: Path | None = None
    contacts: int = 0
    crs: str | None = None
    previews: bool = False
    streamed: bool = True
    max_megapixels: float | None = None
    threads: int | None = None
    base: Path = field(default_factory=Path.cwd)

    @property
    def compared(self) -> bool:
        """Whether an image is scored against others, and not against itself."""
        return self.together or self.model is not None

    @property
    def needs_weights(self) -> bool:
        """Whether the network runs."""
        return self.compared or self.settings.preset in LEARNED

    def under(self, profile: "Profile", settings: Settings) -> "Request":
        """With the profile's gate. `settings` are the user's, laid over the profile's own."""
        profile.require_same_scores(settings, self.ignore)
        return replace(
            self,
            settings=settings,
            ignore=profile.ignore,
            scope=profile.scope,
            clean_scores=profile.scores,
            model=profile.model,
        )

    def is_relative(self, kind: Kind) -> bool:
        """Whether scores have a fixed scale."""
        return self.compared or self.settings.recipe(kind).relative

    def glow(self, kind: Kind) -> Glow:
        """The scale of the heat in pictures."""
        return REFERENCE_GLOW if self.compared else self.settings.recipe(kind).glow


@dataclass(frozen=True)
class Job:
    """stem : the outputs' path, less the ending.

    protected : inputs of the run that an output of this job could land on.
    truth : the labelled masks, when a result is to be measured against them.
    scores : in a batch, each part's on the fine grid, or why it has none.
    """

    source: Input
    request: Request
    stem: Path = Path()
    protected: frozenset[Path] = frozenset()
    truth: tuple[Path, ...] = ()
    scores: "Mapping[str, Floats | str]" = field(default_factory=dict)

    def failure(self, message: str, part: str = "") -> Outcome:
        """The record of an error."""
        return Outcome(new_record(str(self.source.path), part, "error", error=message))


Work = Callable[[Job, Monitor], list[Outcome]]


@contextmanager
def recording_failure(job: Job, outcomes: list[Outcome], part: str = "") -> Iterator[None]:
    """Turn any exception into an error record, so that it costs this image alone."""
    try:
        yield
    except Exception as error:
        if is_interrupt(error):
            raise KeyboardInterrupt from None
        outcomes.append(job.failure(explain_error(error), part))
