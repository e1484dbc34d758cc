"""`embnorm explain` on one file: gather the evidence, draw it, and return its record."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from embnorm_cli.jobs.job import Job, Request
from embnorm_cli.jobs.outputs import claim, named, require_free
from embnorm_cli.jobs.record import Record, new_record
from embnorm_cli.jobs.scenes import detect_for, open_single
from embnorm_cli.jobs.stamping import source_stamp
from embnorm_cli.pipeline import require_weights
from embnorm_cli.presets.preset import QUANTILE
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.alone.explain.evidence import Question
from embnorm_cli.scorers.alone.explain.figure import explanation_figure
from embnorm_cli.scorers.alone.explain.gather import explain_scene, require_scored
from embnorm_cli.scorers.alone.explain.summary import conclusion, explanation_fields
from embnorm_cli.scorers.alone.windows import data_box, window_spans
from embnorm_cli.stored.atomic import write_files
from embnorm_cli.stored.writers import write_stamped
from embnorm_cli.support.machine import usable_cores
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.text import printable

# The fields of the record, the same in a line, and what draws the figure under a title.
Answer = tuple[Record, str, Callable[[str], bytes]]
Explainer = Callable[[Request, Scene, Question, Monitor], Answer]


def explain_file(
    job: Job, question: Question, monitor: Monitor, explain: Explainer | None = None
) -> tuple[Record, str]:
    """The record, and the same in one line."""
    request, image = job.request, str(job.source.path)
    explain = explain or (_against_references if request.model else _against_itself)
    with open_single(job, monitor) as (scene, _):
        path, stamp = named(job, "", "explain.png"), source_stamp(job)
        require_free(job, [path], stamp)
        fields, line, draw = explain(request, scene, question, monitor)
        with warnings.catch_warnings():
            # Such as of a letter in the file's name that the font lacks.
            warnings.simplefilter("ignore")
            figure = draw(f"{printable(image)[-90:]}\n{printable(line)}")
    stamp["settings"] = fields["settings"]
    write_files(
        {path: lambda file: write_stamped(file, figure, stamp)}, claim=claim(job, [path], stamp)
    )
    return new_record(image, "", "ok", figure=str(path), **fields), f"{image}: {line} -> {path}"


def _against_itself(request: Request, scene: Scene, question: Question, monitor: Monitor) -> Answer:
    require_weights(request.settings, request.weights, monitor)
    scene, origin, question = _window_of(request, scene, question, monitor)
    evidence = explain_scene(
        scene,
        request.settings,
        question,
        threads=request.threads,
        weights=request.weights,
        monitor=monitor,
    )
    evidence = replace(evidence, origin=origin)
    draw = partial(explanation_figure, scene=scene, evidence=evidence)
    return explanation_fields(evidence), conclusion(evidence), draw


def _window_of(
    request: Request, scene: Scene, question: Question, monitor: Monitor
) -> tuple[Scene, tuple[int, int], Question]:
    """The window that has the most say at the pixel, its corner, and the question within it."""
    windows, at = request.settings.recipe(scene.kind).windows, question.at
    if windows is None:
        return scene, (0, 0), question
    down, across = window_spans(data_box(scene), windows)
    if at is not None:
        require_scored(scene.valid, at, scene.step)
    elif down[1:] or across[1:]:
        peak = np.nanargmax(detect_for(request, scene, monitor).heatmap)
        row, column = divmod(int(peak), scene.shape[1])
        at = row * scene.step, column * scene.step
    rows, columns = (
        min((span.where for span in axis), key=lambda w: abs(w.start + w.stop - 2 * place))
        for axis, place in zip((down, across), at or (0, 0), strict=True)
    )
    within = at and (at[0] - rows.start, at[1] - columns.start)
    return scene.band(rows)(columns), (rows.start, columns.start), question._replace(at=within)


def _against_references(
    request: Request, scene: Scene, question: Question, monitor: Monitor
) -> Answer:
    from embnorm_cli.scorers.references import recipe
    from embnorm_cli.scorers.references.match_figure import match_figure
    from embnorm_cli.scorers.references.matches import match_conclusion, match_fields, matches_at
    from embnorm_cli.scorers.references.model import load_network

    model, settings = request.model, request.settings
    assert model
    network = load_network(request.weights, usable_cores(request.threads), monitor)
    comparison = model.compare(scene, network, monitor)
    point = question.at or divmod(int(np.nanargmax(comparison.heatmap)), scene.shape[1])
    require_scored(~np.isnan(comparison.heatmap), point)
    matches = matches_at(point, comparison, model.bank)
    fields = match_fields(matches, model.bank) | {"threshold": settings.threshold}
    fields["settings"] = settings.describe_without_graph(recipe.NAME, QUANTILE)
    draw = partial(match_figure, scene=scene, comparison=comparison, matches=matches)
    return fields, match_conclusion(matches, settings.threshold), draw
