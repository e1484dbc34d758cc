"""Explain a pixel of an image alone, within the window that has the most say there."""

from dataclasses import replace
from functools import partial

import numpy as np

from embnorm_cli.scene import Scene
from embnorm_cli.scorers.alone.detecting import detect_alone, require_weights
from embnorm_cli.scorers.alone.explain.figure import explanation_figure
from embnorm_cli.scorers.alone.explain.gather import explain_scene
from embnorm_cli.scorers.alone.explain.summary import conclusion, explanation_fields
from embnorm_cli.scorers.alone.windows import data_box, window_spans
from embnorm_cli.scorers.detection import require_scored
from embnorm_cli.scorers.scorer import Answer, Question, Resources
from embnorm_cli.settings import Settings


def answer(scene: Scene, settings: Settings, question: Question, resources: Resources) -> Answer:
    """The evidence, in words and as a figure."""
    weights, threads, monitor = resources
    require_weights(settings, resources)
    scene, origin, question = _window_of(scene, settings, question, resources)
    evidence = explain_scene(
        scene, settings, question, threads=threads, weights=weights, monitor=monitor
    )
    evidence = replace(evidence, origin=origin)
    draw = partial(explanation_figure, scene=scene, evidence=evidence)
    return Answer(explanation_fields(evidence), conclusion(evidence), draw)


def _window_of(
    scene: Scene, settings: Settings, question: Question, resources: Resources
) -> tuple[Scene, tuple[int, int], Question]:
    """The window that has the most say at the pixel, its corner, and the question within it."""
    windows, at = settings.preset_for(scene.kind).windows, question.at
    if windows is None:
        return scene, (0, 0), question
    down, across = window_spans(data_box(scene), windows)
    if at is not None:
        require_scored(scene.valid, at, scene.step)
    elif down[1:] or across[1:]:
        peak = np.nanargmax(detect_alone(scene, settings, resources).heatmap)
        row, column = divmod(int(peak), scene.shape[1])
        at = row * scene.step, column * scene.step
    rows, columns = (
        min((span.where for span in axis), key=lambda w: abs(w.start + w.stop - 2 * place))
        for axis, place in zip((down, across), at or (0, 0), strict=True)
    )
    within = at and (at[0] - rows.start, at[1] - columns.start)
    return scene.band(rows)(columns), (rows.start, columns.start), question._replace(at=within)
