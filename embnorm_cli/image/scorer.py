"""The scorer that compares an image with itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Self

from embnorm_cli.scorer import Answer, Question, Scorer
from embnorm_cli.settings import LEARNED, Settings
from embnorm_cli.subjects import provided
from embnorm_cli.support.machine import Resources
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.terms import Kind, Scale

if TYPE_CHECKING:
    from embnorm_cli.findings.detection import Decided, Detection
    from embnorm_cli.findings.threshold import Scope
    from embnorm_cli.image.detect import Method
    from embnorm_cli.scene import Scene
    from embnorm_cli.support.arrays import Array, Mask

# In a profile of version 1 or 2, these presets score fill as data unless it says otherwise.
_KEPT_FILL = ("image-v1", "movie-v1", "cube-v1", "paper")


@dataclass(frozen=True, eq=False)
class Alone(Scorer):
    """S on the image's own graph, by a preset.

    judges : even with no threshold, refuse what a gate could not judge, such as a blank image.
    scope, calibration : under a profile, what its clean images were like, and their scores.
    knows_blocks : False for a profile that does not say how much blank area it scored as data.
    """

    judges: bool = False
    scope: "Scope | None" = None
    calibration: tuple[float, ...] = ()
    knows_blocks: bool = True

    def __post_init__(self) -> None:
        self.settings.require_preset_of(None)

    @property
    def needs_weights(self) -> bool:
        return self.settings.preset in LEARNED

    @property
    def identity(self) -> str:
        return repr((self.scope, self.knows_blocks))

    @property
    def streams(self) -> bool:
        from embnorm_cli.image.presets import preset_named

        return bool(preset_named(self.settings.preset, "image").window)

    @property
    def clean_scores(self) -> Sequence[float]:
        return self.calibration

    def scale(self, kind: Kind) -> Scale:
        from embnorm_cli.image.presets import preset_named

        preset = preset_named(self.settings.preset, kind)
        return Scale(preset.warm, preset.relative)

    def overlay(self, scene: "Scene", found: "Decided") -> "Array":
        draw = provided("overlay", scene.sort)
        own: Array | None = draw and draw(scene, found)
        return super().overlay(scene, found) if own is None else own

    def prepare(self, scene: "Scene", monitor: Monitor) -> "Scene":
        from embnorm_cli.image.detect import clean
        from embnorm_cli.image.sentinels import sentinel_of

        settings = self.settings
        # Fill is data if the profile's clean images were scored so.
        kept = not self.knows_blocks and settings.nodata is None and settings.preset in _KEPT_FILL
        # But among spectra or traces, a value such as −9999 would bury every target.
        if kept and (scene.kind == "image" or sentinel_of(scene) is None):
            settings = replace(settings, nodata="none")
        return clean(scene, settings, self.ignore, monitor)

    def detect(self, scene: "Scene", resources: Resources, part: str = "") -> "Detection":
        settings, monitor = self.settings, resources.monitor
        score = partial(self.method(scene), scene, settings, (), resources)
        if not self.judges and settings.threshold is None:
            return score()[0]
        from embnorm_cli.image.judging import judged, require_passable

        found = judged(lambda: score()[0], scene, settings, self.scope, self.knows_blocks, monitor)
        if not (settings.threshold and found.anomalous):
            require_passable(scene, settings, self.ignore, self.scope)
        return found

    @staticmethod
    def method(scene: "Scene") -> "Method":
        """`image.detect.detect`, or its like in the scene's subject."""
        from embnorm_cli.image.detect import detect

        return provided("method", scene.sort) or detect

    def explain(self, scene: "Scene", question: Question, resources: Resources) -> Answer:
        from embnorm_cli.image.explain.answer import answer

        return answer(scene, self.settings, question, self.method(scene), resources)

    def with_options(self, settings: Settings, ignore: "Mask | None") -> Self:
        # If no fill was left out of the clean images, they score the same with --nodata none.
        free = settings.nodata == "none" and self.settings.nodata in (None, "auto")
        same = replace(settings, nodata=self.settings.nodata)
        super().with_options(
            same if free and self.scope and not self.scope.fill else settings, ignore
        )
        return replace(self, settings=settings)
