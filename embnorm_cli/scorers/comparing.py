"""What all scorers share that compare an image with other images."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from embnorm_cli.errors import InputError
from embnorm_cli.scorers.scorer import Question, Scorer
from embnorm_cli.support.monitor import Monitor

if TYPE_CHECKING:
    from embnorm_cli.scene import Scene


def require_plain(question: Question) -> None:
    """Refuse what can only be asked of a graph."""
    if question.view is not None or question.up_to:
        flag = "--up-to" if question.up_to else "--view"
        raise InputError(f"{flag} does not apply to a comparison, which has no graph. Drop it.")


@dataclass(frozen=True, eq=False)
class ByNetwork(Scorer):
    """digest : the SHA-256 of what the image is compared with."""

    digest: str = ""

    def __post_init__(self) -> None:
        self.settings.require_no_method()

    @property
    def needs_weights(self) -> bool:
        return True

    @property
    def identity(self) -> str:
        return self.digest

    def prepare(self, scene: "Scene", monitor: Monitor) -> "Scene":
        """It keeps its ignored pixels for now: where they lie is known once it is aligned."""
        from embnorm_cli.cleaning.clean import cleaned

        nodata = "none" if self.settings.nodata is None else self.settings.nodata
        return cleaned(scene.without(None, ()), nodata, self.settings.despeckle, monitor)
