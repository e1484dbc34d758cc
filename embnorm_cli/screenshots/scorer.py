"""The scorer that compares a screenshot with its baseline."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.scorer import Answer, Question, Scorer
from embnorm_cli.support.machine import Resources
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.terms import Kind, Scale

if TYPE_CHECKING:
    from embnorm_cli.findings.detection import Decided, Detection
    from embnorm_cli.reports.previews import Counterpart, Preview
    from embnorm_cli.reports.record import Record
    from embnorm_cli.scene import Scene
    from embnorm_cli.support.arrays import Array

# Scores are scaled so that a page fails above this one.
RECIPE_NAME, THRESHOLD = "baseline-v2", 1.0


@dataclass(frozen=True, eq=False)
class Baseline(Scorer):
    """The best match nearby in the baseline, or in the accepted picture that fits best.

    `settings.threshold` must be `THRESHOLD`, and `ignore` has the baseline's size.

    pictures : by name, what loads the baseline and then, if needed, any others that are accepted.
    exact : any changed pixel fails.

    A detection has these facts: `change` ("same", "tolerated" or "changed"), `baseline` (the name
    of the picture that it fits best), `edits` (what moved, grew or shrank, in words) and
    `renderer` (whether it is the baseline's, with the evidence).
    """

    pictures: Mapping[str, Callable[[], "Scene"]] = field(default_factory=dict)
    exact: bool = False

    @property
    def needs_weights(self) -> bool:
        return False

    @property
    def identity(self) -> str:
        return f"{RECIPE_NAME} {self.exact} {self.digest}"

    def scale(self, kind: Kind) -> Scale:
        return Scale(0.5)

    def overlay(self, scene: "Scene", found: "Decided") -> "Array":
        from embnorm_cli.screenshots.pictures import boxed

        return boxed(scene, [region.bbox for region in found.regions])

    def preview(self, scene: "Scene", record: "Record") -> "Preview | None":
        from embnorm_cli.screenshots.pictures import changes_preview

        return changes_preview(self, record, scene)

    def prepare(self, scene: "Scene", monitor: Monitor) -> "Scene":
        from embnorm_cli.screenshots.reading import as_page

        return as_page(scene, monitor)

    def detect(self, scene: "Scene", resources: Resources, part: str = "") -> "Detection":
        from embnorm_cli.screenshots.changes import boxed, closest
        from embnorm_cli.screenshots.reading import comparable

        pictures = ((name, *comparable(scene, load())) for name, load in self.pictures.items())
        name, change = closest(pictures, self.ignore, exact=self.exact)
        found = boxed(scene, change.heat, self.settings, self.settings.described(RECIPE_NAME))
        word = "changed" if found.mask.any() else "same" if change.same else "tolerated"
        found.facts.update(change=word, baseline=name, edits=change.edits)
        found.facts["renderer"] = change.renderer and change.renderer.described()
        found.facts["ignored"] = 0.0 if self.ignore is None else float(self.ignore.mean())
        return found

    def explain(self, scene: "Scene", question: Question, resources: Resources) -> Answer:
        way_out = f"Use compare {spelled('--html')}."
        raise InputError("a screenshot is explained on the review page", way_out, option="--html")

    def counterpart(
        self, scene: "Scene", part: str = "", originals: object = None
    ) -> "Counterpart":
        """The same box of the baseline, at full resolution, where its rows have moved to."""
        from embnorm_cli.screenshots.changes import same_place_in

        name, load = next(iter(self.pictures.items()))
        return same_place_in(name, scene.pixels, load().pixels)
