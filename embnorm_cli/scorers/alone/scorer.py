"""The scorer that compares an image with itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from embnorm_cli.decision.gate import Scope
from embnorm_cli.errors import InputError
from embnorm_cli.presets import LEARNED
from embnorm_cli.scorers.scorer import Answer, Question, Resources, Scale, Scorer
from embnorm_cli.settings import Settings
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.terms import Kind

if TYPE_CHECKING:
    from embnorm_cli.scene import Scene
    from embnorm_cli.scorers.detection import Detection
    from embnorm_cli.support.arrays import Mask


@dataclass(frozen=True, eq=False)
class Alone(Scorer):
    """S on the image's own graph, by a preset.

    judges : refuse an image that a gate could not judge, such as a blank one.
    scope, calibration : under a profile, what its clean images were like, and their scores.
    digest : the SHA-256 of that profile's file.
    """

    judges: bool = False
    scope: Scope | None = None
    calibration: tuple[float, ...] = ()
    digest: str = ""

    def __post_init__(self) -> None:
        self.settings.require_no_recipe()

    @property
    def needs_weights(self) -> bool:
        return self.settings.preset in LEARNED

    @property
    def identity(self) -> str:
        return repr(self.scope)

    @property
    def streams(self) -> bool:
        return bool(self.settings.preset_for("image").windows)

    @property
    def clean_scores(self) -> Sequence[float]:
        return self.calibration

    def scale(self, kind: Kind) -> Scale:
        preset = self.settings.preset_for(kind)
        return Scale(preset.glow, preset.relative, preset.cells is not None)

    def prepare(self, scene: "Scene", monitor: Monitor) -> "Scene":
        from embnorm_cli.cleaning.clean import cleaned
        from embnorm_cli.sonar.water import without_water

        settings = self.settings
        scene = scene.without(self.ignore, settings.ignore_boxes)
        if settings.ignore_water:
            scene = without_water(scene, monitor).without(None, ())
        nodata = "auto" if settings.nodata is None else settings.nodata
        return cleaned(scene, nodata, settings.despeckle, monitor)

    def detect(self, scene: "Scene", resources: Resources, part: str = "") -> "Detection":
        from embnorm_cli.scorers.alone.judging import judged

        return judged(scene, self.settings, self.ignore, self.scope, self.judges, resources)

    def explain(self, scene: "Scene", question: Question, resources: Resources) -> Answer:
        from embnorm_cli.scorers.alone.explain.answer import answer

        return answer(scene, self.settings, question, resources)

    def with_options(self, settings: Settings, ignore: "Mask | None") -> Self:
        """A profile's scorer under the user's options, which must not change its scores."""
        # If no fill was left out of the clean images, they score the same with --nodata none.
        free = settings.nodata == "none" and self.settings.nodata in (None, "auto")
        same = replace(settings, nodata=self.settings.nodata)
        asked = same if free and self.scope and not self.scope.fill else settings
        if flag := self.first_change(asked, ignore):
            raise InputError(
                f"{flag} would change the scores that this profile was calibrated on. "
                "Leave it out, or calibrate again with it."
            )
        return replace(self, settings=settings)
