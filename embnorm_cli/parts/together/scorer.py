"""The scorer that compares an image with the rest of its batch.

It works in two passes. In the first it only describes each image. Once all are ranked, each job
gets a scorer that holds the standing of its own file.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from embnorm_cli.errors import InputError
from embnorm_cli.findings.detection import Detection
from embnorm_cli.parts.likeness import counterpart_in
from embnorm_cli.parts.model import Bank, Comparison, Member, load_network, other_size, picture_of
from embnorm_cli.parts.scorer import ByNetwork, require_plain
from embnorm_cli.parts.together.ranking import Standing
from embnorm_cli.reports.previews import Counterpart, Originals
from embnorm_cli.scene import Scene
from embnorm_cli.scorer import Answer, Question
from embnorm_cli.support.machine import Resources
from embnorm_cli.support.text import plural

_CANDIDATES, _NAMED = 12, 5
# Without a gate, this score stands in for a threshold where a finding needs one.
_ODD = 1.5
# An image shares a spot if it comes this much nearer to it than most images do.
_NEARER = 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Together(ByNetwork):
    """bank : the stage and the axes that the whole batch shares, with no members.

    one_size : whether most of the batch has one size.
    standings : by the parts of one file; or why a part has none.
    """

    bank: Bank | None = None
    one_size: bool = False
    standings: Mapping[str, Standing | str] = field(default_factory=dict)

    ranks: ClassVar[bool] = True

    def describe(self, scene: Scene, name: str, resources: Resources) -> Member:
        """The first pass."""
        assert self.bank
        network = load_network(self.recipe, resources)
        with threadpool_limits(1, "blas"):
            pixels = self.bank.stage.prepare(scene).pixels
            return Member(name, self.bank.look(pixels, network), picture_of(pixels))

    def detect(self, scene: Scene, resources: Resources, part: str = "") -> Detection:
        return self._detection(scene, self._compare(scene, *self._standing(part), resources))

    def explain(self, scene: Scene, question: Question, resources: Resources) -> Answer:
        from embnorm_cli.parts.explaining import answer, place_on_copy, point_of, token_distances

        require_plain(question)
        own, bank = self._standing("")
        comparison = self._compare(scene, own, bank, resources)
        point = point_of(question, comparison.heatmap)
        place = place_on_copy(point, comparison, bank)
        apart = np.array([grid.min() for grid in token_distances(own.look, place, bank)])
        order, near = np.argsort(apart, kind="stable"), _NEARER * np.quantile(apart, 0.6)
        bank = replace(bank, members=[own.others[n] for n in order[:_CANDIDATES]])
        comparison = comparison._replace(distances=bank.distances(own.look))
        fields, line, draw = answer(scene, point, comparison, bank, None, own.distances)
        shared = [own.others[n].name for n in order if apart[n] < near]
        listed = f": {', '.join(shared[:_NAMED])}" if shared else ""
        return Answer(
            fields | {"shared_with": shared, "settings": self._described()},
            f"{line}; shared with {plural(len(shared), 'other image')}{listed}",
            draw,
        )

    def counterpart(
        self, scene: Scene, part: str = "", originals: Originals = lambda *_: ()
    ) -> Counterpart:
        bank = self._standing(part)[1]
        return counterpart_in(bank, scene, lambda name: originals(name, ()), thrifty=True)

    def _standing(self, part: str) -> tuple[Standing, Bank]:
        own = self.standings.get(part)
        if not own:
            raise InputError("it changed during the run", "Run again.")
        if isinstance(own, str):
            raise InputError(own)
        assert self.bank
        return own, replace(self.bank, members=own.others, tolerances=own.tolerances)

    def _compare(self, scene: Scene, own: Standing, bank: Bank, resources: Resources) -> Comparison:
        staged = bank.stage.prepare(scene)
        if self.one_size and scene.shape != bank.stage.canvas.shape:
            resources.monitor.warn(other_size(scene, bank.stage, "most of the batch"))
        for doubt in staged.warnings:
            resources.monitor.warn(doubt)
        heatmap = bank.stage.heatmap(own.scores(), staged, self.settings.threshold or _ODD)
        return Comparison(staged, own.look, [], heatmap)

    def _described(self) -> dict[str, Any]:
        return self.settings.described("together-v2")
