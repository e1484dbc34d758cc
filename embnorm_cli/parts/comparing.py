"""What all scorers share that compare an image with other images."""

from dataclasses import dataclass, field
from typing import Any

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.files.colour import flattened, in_srgb
from embnorm_cli.findings.detection import Detection, decide
from embnorm_cli.image.cleaning import cleaned
from embnorm_cli.parts.model import Comparison
from embnorm_cli.parts.recipe import Recipe
from embnorm_cli.scene import Scene
from embnorm_cli.scorer import Question, Scorer
from embnorm_cli.settings import OPTIONS
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.terms import Kind, Scale

# So faint a tint leaves the flaw under it visible.
_COVER = 0.22
_THIS = "a comparison with other images"


def require_plain(question: Question) -> None:
    """Refuse what can only be asked of a graph."""
    if question.view is not None or question.up_to:
        flag = "--up-to" if question.up_to else "--view"
        raise InputError(
            f"{flag} does not apply to a comparison, which has no graph", "Drop it.", option=flag
        )


@dataclass(frozen=True, eq=False)
class ByNetwork(Scorer):
    """One whose `recipe` says how the network describes an image."""

    recipe: Recipe = field(kw_only=True)

    def __post_init__(self) -> None:
        """Refuse the options of an image's own graph."""
        for name, value in self.settings.given().items():
            flag, way_out = OPTIONS[name].flag, "Leave it out."
            if OPTIONS[name].shapes == "graph" and name != "preset":
                cause = f"{spelled(flag)} does not apply to {_THIS}, which builds no graph"
            elif name == "quantile" and self.settings.fits_mask:
                cause = f"{spelled(flag, value)} does not apply to {_THIS}, which has a threshold"
            elif name == "nodata" and value == "auto":
                cause = (
                    f"{spelled(flag, value)} does not apply to {_THIS}, which show what is usual"
                )
                way_out = "Leave it out, or give the value."
            else:
                continue
            raise InputError(cause, way_out, option=flag)

    @property
    def needs_weights(self) -> bool:
        return True

    @property
    def identity(self) -> str:
        return self.digest

    def scale(self, kind: Kind) -> Scale:
        return Scale(self.recipe.glow, cover=_COVER)

    def prepare(self, scene: Scene, monitor: Monitor) -> Scene:
        """It keeps its ignored pixels for now: its stage leaves them out."""
        if self.recipe.staging.as_displayed:
            scene = flattened(in_srgb(scene, monitor), self.recipe.parts.ground)
        nodata = "none" if self.settings.nodata is None else self.settings.nodata
        return cleaned(scene.without(None, ()), nodata, self.settings.despeckle, monitor)

    def _detection(self, scene: Scene, comparison: Comparison) -> Detection:
        staged = comparison.staged
        down, across = (round(float(value), 1) for value in staged.shift)
        pose = {"shift": [down, across], "angle": round(float(staged.angle), 1)}
        found = decide(scene, comparison.heatmap, self.settings, self._described())
        found.facts["alignment"] = pose | {"light": round(staged.light, 3)}
        return found

    def _described(self) -> dict[str, Any]:
        return self.settings.described(self.recipe.name)
