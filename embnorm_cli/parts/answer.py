"""Explain a pixel of an image that was compared with others."""

from functools import partial

import numpy as np

from embnorm_cli.findings.detection import require_scored
from embnorm_cli.parts.bank import Bank
from embnorm_cli.parts.distances import Maps
from embnorm_cli.parts.match_figure import match_figure
from embnorm_cli.parts.matches import match_conclusion, match_fields, matches_at
from embnorm_cli.parts.model import Comparison
from embnorm_cli.scene import Scene
from embnorm_cli.scorer import Answer, Question
from embnorm_cli.support.arrays import Floats


def point_of(question: Question, heatmap: Floats) -> tuple[int, int]:
    """The pixel that was asked about, or else the hottest."""
    point = question.at or divmod(int(np.nanargmax(heatmap)), heatmap.shape[1])
    require_scored(~np.isnan(heatmap), point)
    return point


def answer(
    scene: Scene,
    point: tuple[int, int],
    comparison: Comparison,
    bank: Bank,
    threshold: float | None,
    scored: Maps | None = None,
) -> Answer:
    """`scored` are the distances that made the heatmap, if not those to the bank's nearest."""
    matches = matches_at(point, comparison, bank, scored)
    return Answer(
        match_fields(matches, bank) | {"threshold": threshold},
        match_conclusion(matches, threshold),
        partial(match_figure, scene=scene, comparison=comparison, matches=matches),
    )
