"""Explain a pixel of an image alone, within the window that has the most say there."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from embnorm_cli.scene import Scene
from embnorm_cli.scorers.alone.detecting import require_weights
from embnorm_cli.scorers.alone.explain.figure import explanation_figure
from embnorm_cli.scorers.alone.explain.gather import explain_scene, largest_count
from embnorm_cli.scorers.alone.explain.rivals import rival_of
from embnorm_cli.scorers.alone.explain.summary import conclusion, explanation_fields
from embnorm_cli.scorers.alone.windows import data_box, scores, window_spans
from embnorm_cli.scorers.detection import require_scored
from embnorm_cli.scorers.scorer import Answer, Question, Resources
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Floats


def answer(scene: Scene, settings: Settings, question: Question, resources: Resources) -> Answer:
    """The evidence, in words and as a figure."""
    preset, at = settings.preset_for(scene.kind).for_area(int(scene.valid.sum())), question.at
    if at is not None:
        require_scored(scene.valid, at, scene.step)
    question = question._replace(up_to=largest_count(preset, settings, question.up_to))
    require_weights(settings, resources)
    # The score is that of `detect`. The solve for more eigenvectors gives a slightly other one.
    heatmap = scores(scene, preset, settings, [settings.indices(preset)], resources)[0].heatmap
    row, column = divmod(int(np.nanargmax(heatmap)), scene.shape[1])
    row, column = at = at or (row * scene.step, column * scene.step)
    here = row // scene.step, column // scene.step

    part, origin, whole = scene, (0, 0), cast("Floats | None", heatmap)
    if preset.windows:
        down, across = window_spans(data_box(scene), preset.windows)
        rows, columns = (
            min((span.where for span in axis), key=lambda w: abs(w.start + w.stop - 2 * place))
            for axis, place in zip((down, across), at, strict=True)
        )
        part, origin = scene.band(rows)(columns), (rows.start, columns.start)
        whole = None if down[1:] or across[1:] or scene.detail else heatmap[rows, columns]
    within = question._replace(at=(row - origin[0], column - origin[1]))
    evidence = explain_scene(part, settings, within, whole, resources)
    found = float(heatmap[here])
    rival = rival_of(heatmap, here, evidence.reach / scene.step)
    evidence = replace(
        evidence,
        origin=origin,
        score=found,
        ordinary=found < preset.glow.start if preset.relative else None,
        rival=rival and rival._replace(row=rival.row * scene.step, col=rival.col * scene.step),
    )
    draw = partial(explanation_figure, scene=part, evidence=evidence)
    return Answer(explanation_fields(evidence), conclusion(evidence), draw)
