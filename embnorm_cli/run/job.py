"""One input file and all that is to be done with it. A job can be sent to another process."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from embnorm_cli.errors import is_interrupt
from embnorm_cli.image.scorer import Alone
from embnorm_cli.reports.record import Outcome, failure
from embnorm_cli.run.discover import Input
from embnorm_cli.scorer import Scorer
from embnorm_cli.support.machine import Resources
from embnorm_cli.support.monitor import Monitor

if TYPE_CHECKING:
    from embnorm_cli.reports.previews import Preview


@dataclass(frozen=True)
class Wanted:
    """What a job is to make of its scores.

    outputs : the kinds of file to write; None is all that apply.
    only_failures : an image that passes the gate gets no files.
    keeps_rejects : outputs take another name rather than replace those of a failed image.
    audited : records have the time and the image's hash. evidence : a failed image is copied.
    rereads : how often a file that changes while it is read is read again.
    contacts : how many to list at most; crs : assumed where a file has positions without one.
    answers_first : a preview is left to be made after the answer, where it can be.
    marked : the run has marks, so an outcome needs its picture's hash.
    index_sets : the values of --I, if there are several. The settings hold the one solved for.
    """

    outputs: tuple[str, ...] | None = ()
    mask_format: str = "png"
    overwrite: bool = False
    resume: bool = False
    contacts: int = 0
    crs: str | None = None
    previews: bool = False
    answers_first: bool = False
    marked: bool = False
    only_failures: bool = False
    keeps_rejects: bool = False
    audited: bool = False
    evidence: bool = False
    rereads: int = 0
    index_sets: tuple[range, ...] = ()


@dataclass(frozen=True)
class Request:
    """What is the same for every job of a run, whatever scores it.

    streamed : a large image may be read a band at a time, and gets a heatmap in blocks.
    jobs, scheduler : how many processes to use here, or the address of a Dask cluster.
    base : the folder from which relative paths start, wherever the job runs.
    """

    wanted: Wanted = field(default_factory=Wanted)
    streamed: bool = True
    max_megapixels: float | None = None
    weights: Path | None = None
    threads: int | None = None
    jobs: int | None = None
    scheduler: str | None = None
    base: Path = field(default_factory=Path.cwd)

    def resources(self, monitor: Monitor) -> Resources:
        """What a scorer may use."""
        weights = self.weights
        # Messages give the path as the user did, where that leads to the same file.
        if weights and self.base != Path.cwd():
            weights = self.base / weights
        return Resources(weights, self.threads, monitor)


@dataclass(frozen=True)
class Job:
    """stem : the outputs' path, less the ending.

    protected : inputs of the run that an output of this job could land on.
    earlier : the files that were named like its outputs when it was planned; None in a live run.
    """

    source: Input
    scorer: Scorer = field(default_factory=Alone)
    request: Request = field(default_factory=Request)
    stem: Path = Path()
    protected: frozenset[Path] = frozenset()
    earlier: tuple[Path, ...] | None = None

    @property
    def files(self) -> list[Path]:
        """Its image file, or the frames of its movie."""
        return [self.request.base / path for path in self.source.frames or (self.source.path,)]

    def failure(self, error: BaseException, part: str = "") -> Outcome:
        """The record of an error."""
        return failure(self.source.path, error, part)


@dataclass(frozen=True)
class Early(Outcome):
    """An answer that did not wait for its preview. `later` gives that, or why there is none."""

    later: "Callable[[], Preview | str] | None" = None


# What is done with a job. Given as "module:name", it is loaded only by the process that does it.
Work = Callable[[Any, Monitor], list[Outcome]] | str
DETECT = "embnorm_cli.run.detect:process"


def loaded(work: Work) -> Callable[[Job, Monitor], list[Outcome]]:
    """The function itself."""
    return resolve_name(work) if isinstance(work, str) else work


@contextmanager
def recording_failure(job: Job, outcomes: list[Outcome], part: str = "") -> Iterator[None]:
    """Turn any exception into an error record, so that it costs this image alone."""
    try:
        yield
    except Exception as error:
        if is_interrupt(error):
            raise KeyboardInterrupt from None
        outcomes.append(job.failure(error, part))
