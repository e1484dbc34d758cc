"""The scorer that compares an image with a model of clean ones, and its base."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.files.colour import flattened, in_srgb
from embnorm_cli.findings.detection import Decided, Detection, decide
from embnorm_cli.image.cleaning import cleaned
from embnorm_cli.parts.likeness import counterpart_in
from embnorm_cli.parts.model import Comparison, Model
from embnorm_cli.parts.recipe import Recipe
from embnorm_cli.parts.stage import require_still
from embnorm_cli.reports.previews import Counterpart, Originals, Preview
from embnorm_cli.reports.record import Record
from embnorm_cli.scene import Scene
from embnorm_cli.scorer import Answer, Question, Scorer
from embnorm_cli.screenshots import pictures
from embnorm_cli.screenshots.changes import Change, boxed, same_place_in
from embnorm_cli.screenshots.reading import GROUND, page_pixels
from embnorm_cli.settings import OPTIONS
from embnorm_cli.support.arrays import Array
from embnorm_cli.support.machine import Resources
from embnorm_cli.support.monitor import SILENT, Monitor
from embnorm_cli.support.terms import Kind, Scale

_THIS = "a comparison with other images"


def require_plain(question: Question) -> None:
    """Refuse what can only be asked of a graph."""
    if question.view is not None or question.up_to:
        flag = "--up-to" if question.up_to else "--view"
        raise InputError(
            f"{spelled(flag)} does not apply to a comparison, which has no graph",
            "Drop it.",
            option=flag,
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
        return Scale(self.recipe.warm)

    def prepare(self, scene: Scene, monitor: Monitor) -> Scene:
        """It keeps its ignored pixels for now: its stage leaves them out."""
        if self.recipe.as_displayed:
            scene = flattened(in_srgb(scene, monitor), GROUND)
        nodata = "none" if self.settings.nodata is None else self.settings.nodata
        return cleaned(scene.without(None, ()), nodata, self.settings.despeckle, monitor)

    def _detection(self, scene: Scene, comparison: Comparison) -> Detection:
        staged = comparison.staged
        down, across = (round(float(value), 1) for value in staged.shift)
        pose = {"shift": [down, across], "angle": round(float(staged.angle), 1)}
        told, warm = self._described(), self.recipe.warm
        found = decide(scene, comparison.heatmap, self.settings, told, stands_out=warm)
        light = {"light": round(staged.light, 3), "tint": [round(one, 3) for one in staged.tint]}
        found.facts["alignment"] = pose | light
        return found

    def _described(self) -> dict[str, Any]:
        return self.settings.described(self.recipe.name)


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
        return self._detection(scene, self._compare(scene, resources))

    def explain(self, scene: Scene, question: Question, resources: Resources) -> Answer:
        from embnorm_cli.parts.explaining import answer, point_of

        require_plain(question)
        comparison = self._compare(scene, resources)
        point = point_of(question, comparison.heatmap)
        told = answer(scene, point, comparison, self.model.bank, self.settings.threshold)
        return told._replace(fields=told.fields | {"settings": self._described()})

    def counterpart(
        self, scene: Scene, part: str = "", originals: Originals = lambda *_: ()
    ) -> Counterpart:
        return counterpart_in(self.model.bank, scene, lambda name: originals(name, self.places))

    def _compare(self, scene: Scene, resources: Resources) -> Comparison:
        return self.model.compare(scene, resources, self.settings.threshold)


@dataclass(frozen=True, eq=False, kw_only=True)
class OnePage(References):
    """The references are one rendered picture, so an image is compared with it as `compare` does.

    The network then serves only to show like places in `explain`.
    """

    def detect(self, scene: Scene, resources: Resources, part: str = "") -> Detection:
        change, described = self._change(scene, resources), self._described()
        if self.settings.threshold is None:
            return decide(scene, change.heat, self.settings, described, stands_out=1)
        return boxed(scene, change.heat, self.settings, described)

    def overlay(self, scene: Scene, found: Decided) -> Array:
        if self.settings.threshold is None:
            return super().overlay(scene, found)
        return pictures.boxed(scene, [region.bbox for region in found.regions])

    def preview(self, scene: Scene, record: Record) -> Preview | None:
        return pictures.changes_preview(self, record, scene) if self.settings.threshold else None

    def counterpart(self, scene: Scene, part: str = "", originals: object = None) -> Counterpart:
        bank = self.model.bank
        assert bank.stage.page
        return same_place_in(bank.members[0].name, page_pixels(scene), bank.stage.page.pixels)

    def _change(self, scene: Scene, resources: Resources) -> Change:
        require_still(scene)
        change = self.model.bank.stage.change_from_page(scene)
        if change.edits:
            resources.monitor.warn(f"against the references: {'; '.join(change.edits)}.")
        return change

    def _compare(self, scene: Scene, resources: Resources) -> Comparison:
        comparison = self.model.compare(scene, resources._replace(monitor=SILENT))
        return comparison._replace(heatmap=self._change(scene, resources).heat)
