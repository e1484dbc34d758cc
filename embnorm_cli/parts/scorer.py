"""The scorer that compares an image with a model of clean ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from embnorm_cli.findings.detection import Decided, Detection, decide
from embnorm_cli.parts.comparing import ByNetwork, require_plain
from embnorm_cli.parts.likeness import counterpart_in
from embnorm_cli.parts.model import Comparison, Model
from embnorm_cli.parts.page import Page
from embnorm_cli.parts.stage import require_still
from embnorm_cli.reports.previews import Counterpart, Originals, Preview
from embnorm_cli.reports.record import Record
from embnorm_cli.scene import Scene
from embnorm_cli.scorer import Answer, Question
from embnorm_cli.screenshots import pictures
from embnorm_cli.screenshots.changes import Change, change_of
from embnorm_cli.screenshots.detecting import boxed, same_place_in
from embnorm_cli.screenshots.pages import page_pixels
from embnorm_cli.support.arrays import Array
from embnorm_cli.support.machine import Resources
from embnorm_cli.support.monitor import SILENT


@dataclass(frozen=True, eq=False, kw_only=True)
class References(ByNetwork):
    """Distances to a model's bank. Without a model, it only prepares the references for a fit.

    places : the files and folders near which the originals of the references may lie.
    """

    fitted: Model | None = None
    places: tuple[Path, ...] = ()

    @staticmethod
    def gate(model: Model, digest: str = "") -> "References":
        """With the model's own threshold and options."""
        bank = model.bank
        settings = replace(model.reading, preset=bank.recipe.name, threshold=model.threshold)
        kind = OnePage if bank.stage.page and bank.stage.page.only else References
        return kind(settings, bank.stage.ignore, digest, recipe=bank.recipe, fitted=model)

    @property
    def model(self) -> Model:
        assert self.fitted
        return self.fitted

    @property
    def clean_scores(self) -> Sequence[float]:
        return self.model.findings.scores

    def detect(self, scene: Scene, resources: Resources, part: str = "") -> Detection:
        return self._detection(scene, self.model.compare(scene, resources, self.settings.threshold))

    def explain(self, scene: Scene, question: Question, resources: Resources) -> Answer:
        from embnorm_cli.parts.answer import answer, point_of

        require_plain(question)
        comparison = self._explained(scene, resources)
        point = point_of(question, comparison.heatmap)
        told = answer(scene, point, comparison, self.model.bank, self.settings.threshold)
        return told._replace(fields=told.fields | {"settings": self._described()})

    def counterpart(
        self, scene: Scene, part: str = "", originals: Originals = lambda *_: ()
    ) -> Counterpart:
        return counterpart_in(self.model.bank, scene, lambda name: originals(name, self.places))

    def _explained(self, scene: Scene, resources: Resources) -> Comparison:
        return self.model.compare(scene, resources, self.settings.threshold)


@dataclass(frozen=True, eq=False, kw_only=True)
class OnePage(References):
    """The references are one rendered picture, so an image is compared with it as `compare` does.

    The network then serves only to show like places in `explain`.
    """

    def detect(self, scene: Scene, resources: Resources, part: str = "") -> Detection:
        change, described = self._change(scene, resources), self._described()
        if self.settings.threshold is None:
            return decide(scene, change.heat, self.settings, described)
        return boxed(scene, change.heat, self.settings, described)

    def overlay(self, scene: Scene, found: Decided) -> Array:
        if self.settings.threshold is None:
            return super().overlay(scene, found)
        return pictures.boxed(scene, [region.bbox for region in found.regions])

    def preview(self, scene: Scene, record: Record) -> Preview | None:
        return pictures.changes_preview(self, record, scene) if self.settings.threshold else None

    def counterpart(self, scene: Scene, part: str = "", originals: object = None) -> Counterpart:
        return same_place_in(self.model.bank.members[0].name, page_pixels(scene), self._page.pixels)

    @property
    def _page(self) -> Page:
        assert self.model.bank.stage.page
        return self.model.bank.stage.page

    def _change(self, scene: Scene, resources: Resources) -> Change:
        page, stage = self._page, self.model.bank.stage
        require_still(scene)
        ignored = stage.ignored(stage.canvas.shape)
        change = change_of(
            page_pixels(scene), page.pixels, ignored if ignored.any() else None, page.recipe
        )
        if change.edits:
            resources.monitor.warn(f"against the references: {'; '.join(change.edits)}.")
        return change

    def _explained(self, scene: Scene, resources: Resources) -> Comparison:
        comparison = self.model.compare(scene, resources._replace(monitor=SILENT))
        return comparison._replace(heatmap=self._change(scene, resources).heat)
