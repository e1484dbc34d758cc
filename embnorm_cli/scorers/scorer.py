"""What every kind of scorer does. It is chosen once, and nothing after asks which kind it is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from embnorm_cli.presets.preset import Glow
from embnorm_cli.settings import SCORING, Settings
from embnorm_cli.support.monitor import SILENT, Monitor
from embnorm_cli.support.terms import Kind

if TYPE_CHECKING:
    from embnorm_cli.pictures.previews import Counterpart, Originals
    from embnorm_cli.scene import Scene
    from embnorm_cli.scorers.detection import Detection
    from embnorm_cli.support.arrays import Mask


class Resources(NamedTuple):
    """What a process lends to a scorer. None of it changes a score."""

    weights: Path | None = None
    threads: int | None = None
    monitor: Monitor = SILENT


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


class Scale(NamedTuple):
    """How heat is drawn.

    fixed : whether a score means the same in every image. If not, `glow` counts in medians.
    cells : whether the regions are cells, to be numbered.
    cover : the opacity of the hottest tint.
    boxes : whether findings are drawn as boxes around the untouched picture, and without loss.
    """

    glow: Glow
    fixed: bool = True
    cells: bool = False
    cover: float = 0.6
    boxes: bool = False


@dataclass(frozen=True, eq=False)
class Scorer(ABC):
    """What an image is compared with, and the user's options for that.

    Every job carries one, to any process. So a scorer loads its heavy libraries only in use.
    """

    settings: Settings = field(default_factory=Settings)
    ignore: "Mask | None" = None

    # Whether reports list the worst image first, and not in the order of the inputs.
    ranks: ClassVar[bool] = False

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

    def first_change(self, settings: Settings, ignore: "Mask | None") -> str | None:
        """The first flag among these options that would change this scorer's scores."""
        import numpy as np

        for name, option in SCORING.items():
            if getattr(settings, name) != getattr(self.settings, name):
                return option.flag
        same = ignore is None or (self.ignore is not None and np.array_equal(ignore, self.ignore))
        return None if same else "--ignore"
