"""The scorer that compares an image with a model of clean ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from embnorm_cli.errors import InputError
from embnorm_cli.pictures.previews import Counterpart
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.detection import Detection
from embnorm_cli.scorers.references.comparing import ByNetwork, require_plain
from embnorm_cli.scorers.references.likeness import counterpart_in
from embnorm_cli.scorers.references.model import Model
from embnorm_cli.scorers.scorer import Answer, Question, Resources
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class References(ByNetwork):
    """Distances to a model's bank. Without a model, it only prepares the references for a fit."""

    fitted: Model | None = None

    @classmethod
    def gate(cls, model: Model, digest: str = "") -> Self:
        """With the model's own threshold and options."""
        bank = model.bank
        settings = replace(model.reading, preset=bank.recipe.name, threshold=model.threshold)
        return cls(settings, bank.stage.ignore, digest, recipe=bank.recipe, fitted=model)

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
        from embnorm_cli.scorers.references.answer import answer, point_of

        require_plain(question)
        comparison = self.model.compare(scene, resources, self.settings.threshold)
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
