"""The scorer that compares a screenshot with its baseline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from embnorm_cli.errors import InputError
from embnorm_cli.presets.preset import Glow
from embnorm_cli.scorers.scorer import Answer, Question, Resources, Scale, Scorer
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.terms import Kind

if TYPE_CHECKING:
    from embnorm_cli.pictures.previews import Counterpart
    from embnorm_cli.scene import Scene
    from embnorm_cli.scorers.detection import Detection

# Scores are scaled so that a page fails above this one.
RECIPE_NAME, THRESHOLD = "baseline-v1", 1.0


class Picture(NamedTuple):
    """A picture that passes. `load` gives its scene as a `Baseline` prepares it."""

    name: str
    load: Callable[[], "Scene"]


@dataclass(frozen=True, eq=False)
class Baseline(Scorer):
    """The best match nearby in the baseline, or in the accepted picture that fits best.

    `settings.threshold` must be `THRESHOLD`, and `ignore` has the baseline's size.

    pictures : the baseline, then any others that are accepted. Those are read only if needed.
    exact : any changed pixel fails.
    digest : the SHA-256 of the pictures' files.

    A detection has these facts: `change` ("same", "tolerated" or "changed"), `baseline` (the name
    of the picture that it fits best) and `edits` (what moved, grew or shrank, in words).
    """

    pictures: Sequence[Picture] = ()
    exact: bool = False
    digest: str = ""

    @property
    def needs_weights(self) -> bool:
        return False

    @property
    def identity(self) -> str:
        return f"{RECIPE_NAME} {self.exact} {self.digest}"

    def scale(self, kind: Kind) -> Scale:
        return Scale(Glow(0.5, 4), boxes=True)

    def prepare(self, scene: "Scene", monitor: Monitor) -> "Scene":
        from embnorm_cli.scorers.baseline.pages import as_page

        return as_page(scene, monitor)

    def detect(self, scene: "Scene", resources: Resources, part: str = "") -> "Detection":
        from embnorm_cli.scorers.baseline.detecting import detect_change

        return detect_change(scene, self)

    def explain(self, scene: "Scene", question: Question, resources: Resources) -> Answer:
        raise InputError("a screenshot is explained on the review page. Use compare --html.")

    def counterpart(
        self, scene: "Scene", part: str = "", originals: object = None
    ) -> "Counterpart":
        """The same box of the baseline, at full resolution, where its rows have moved to."""
        from embnorm_cli.scorers.baseline.detecting import same_place_in

        name, load = self.pictures[0]
        return same_place_in(name, scene.pixels, load().pixels)
