"""The scorer that compares an image with a model of clean ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from embnorm_cli.errors import InputError
from embnorm_cli.pictures.previews import Counterpart
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.comparing import ByNetwork, require_plain
from embnorm_cli.scorers.detection import Detection, decide
from embnorm_cli.scorers.references.likeness import counterpart_in
from embnorm_cli.scorers.references.model import Model
from embnorm_cli.scorers.references.recipe import Recipe
from embnorm_cli.scorers.scorer import Answer, Question, Resources, Scale
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Mask
from embnorm_cli.support.terms import Kind


@dataclass(frozen=True, eq=False, kw_only=True)
class References(ByNetwork):
    """Distances to a model's bank. Without a model, it only prepares the references for a fit."""

    recipe: Recipe
    fitted: Model | None = None

    @classmethod
    def gate(cls, model: Model, digest: str = "") -> Self:
        """With the model's own threshold and options."""
        settings, bank = replace(model.reading, threshold=model.threshold), model.bank
        return cls(settings, bank.stage.ignore, digest, recipe=bank.recipe, fitted=model)

    @property
    def model(self) -> Model:
        assert self.fitted
        return self.fitted

    @property
    def clean_scores(self) -> Sequence[float]:
        return self.model.findings.scores

    def scale(self, kind: Kind) -> Scale:
        return Scale(self.recipe.glow)

    def detect(self, scene: Scene, resources: Resources, part: str = "") -> Detection:
        heatmap = self.model.compare(scene, resources).heatmap
        return decide(scene, heatmap, self.settings, self._described())

    def explain(self, scene: Scene, question: Question, resources: Resources) -> Answer:
        from embnorm_cli.scorers.references.answer import answer, point_of

        require_plain(question)
        comparison = self.model.compare(scene, resources)
        point = point_of(question, comparison.heatmap)
        told = answer(scene, point, comparison, self.model.bank, self.settings.threshold)
        return told._replace(fields=told.fields | {"settings": self._described()})

    def counterpart(self, scene: Scene, part: str = "") -> Counterpart:
        return counterpart_in(self.model.bank, scene)

    def with_options(self, settings: Settings, ignore: Mask | None) -> Self:
        """Under the user's options, which must not change the model's scores."""
        changed = replace(self, settings=settings)
        if flag := self.first_change(settings, ignore):
            raise InputError(
                f"{flag} would change the scores that this model was fitted on. "
                "Leave it out, or give it to `embnorm fit`."
            )
        return changed

    def _described(self) -> dict[str, Any]:
        return self.settings.describe_without_graph(self.recipe.name)
