"""What every kind of scorer does. It is chosen once, and nothing after asks which kind it is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.settings import SCORING, Settings
from embnorm_cli.support.machine import Resources
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.terms import Kind, Scale

if TYPE_CHECKING:
    from embnorm_cli.findings.detection import Decided, Detection
    from embnorm_cli.reports.previews import Counterpart, Originals, Preview
    from embnorm_cli.scene import Scene
    from embnorm_cli.support.arrays import Array, Mask


class Question(NamedTuple):
    """The pixel to explain, the view to show and the largest |I| to try. None leaves it to us."""

    at: tuple[int, int] | None = None
    view: int | None = None
    up_to: int | None = None


class Answer(NamedTuple):
    """The fields of the JSON, the same in one line, and what draws a PNG under a given title."""

    fields: dict[str, Any]
    line: str
    draw: Callable[[str], bytes]


@dataclass(frozen=True, eq=False)
class Scorer(ABC):
    """What an image is compared with, and the user's options for that.

    Every job carries one, to any process. So a scorer loads its heavy libraries only in use.
    """

    settings: Settings = field(default_factory=Settings)
    ignore: "Mask | None" = None
    # The SHA-256 of the file, or the files, that it was made from.
    digest: str = ""

    # Whether reports list the worst image first, and not in the order of the inputs.
    ranks: ClassVar[bool] = False
    # The only outputs that it can give, if not all.
    only_outputs: ClassVar[tuple[str, ...] | None] = None

    @property
    @abstractmethod
    def needs_weights(self) -> bool:
        """Whether the network runs."""

    @property
    @abstractmethod
    def identity(self) -> str:
        """Differs wherever scores could, though `settings` and `ignore` are the same."""

    @property
    def streams(self) -> bool:
        """Whether it can take a large image a band at a time."""
        return False

    @property
    def clean_scores(self) -> Sequence[float]:
        """Those of the clean images that set the threshold, to show beside a run's."""
        return ()

    @abstractmethod
    def scale(self, kind: Kind) -> Scale:
        """Of the heat of such a scene."""

    def overlay(self, scene: "Scene", found: "Decided") -> "Array":
        """The picture for a person, as 8-bit RGB."""
        from embnorm_cli.reports.overlay import overlay

        return overlay(scene, found)

    def preview(self, scene: "Scene", record: dict[str, Any]) -> "Preview | None":
        """Its own pictures for the review page, where heat would not show a finding well."""
        return None

    @abstractmethod
    def prepare(self, scene: "Scene", monitor: Monitor) -> "Scene":
        """The scene as it is to be scored, from the scene as it was read."""

    @abstractmethod
    def detect(self, scene: "Scene", resources: Resources, part: str = "") -> "Detection":
        """Score a prepared scene, which is this `part` of its file, and cut the mask."""

    @abstractmethod
    def explain(self, scene: "Scene", question: Question, resources: Resources) -> Answer:
        """Why a pixel of a prepared scene scores as it does."""

    def counterpart(
        self, scene: "Scene", part: str = "", originals: "Originals" = lambda *_: ()
    ) -> "Counterpart | None":
        """What stands beside a finding in a report, if anything does."""
        return None

    def with_options(self, settings: Settings, ignore: "Mask | None") -> Self:
        """A stored gate under the user's options, which must not change its scores."""
        import numpy as np

        # This refuses what does not apply at all.
        changed, was = replace(self, settings=settings), self.settings
        flags = [one.flag for n, one in SCORING.items() if settings.value(n) != was.value(n)]
        if ignore is not None and (self.ignore is None or not np.array_equal(ignore, self.ignore)):
            flags.append("--ignore")
        for flag in flags:
            raise InputError(
                f"{spelled(flag)} would change the scores that this gate's threshold was set on",
                "Leave it out, or make the profile or model again with it.",
                option=flag,
            )
        return changed
