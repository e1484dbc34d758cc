"""Why a pixel scores as it does, and how that depends on |I|: from one eigensolve a view."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.findings.detection import Detection, require_scored
from embnorm_cli.findings.regions import least_to_stand_out, next_peak
from embnorm_cli.image.detect import detect
from embnorm_cli.image.explain.evidence import (
    Evidence,
    Exhibit,
    conclusion,
    explanation_fields,
    rival_of,
)
from embnorm_cli.image.explain.figure import explanation_figure
from embnorm_cli.image.graphs import Solved, heatmap_of, points_of, search_used, solve
from embnorm_cli.image.presets import Preset, described, preset_for
from embnorm_cli.image.views.resampling import enlarged
from embnorm_cli.image.views.spreading import spreader
from embnorm_cli.image.views.view import Sampling, Sheet
from embnorm_cli.image.windows import data_box, window_spans
from embnorm_cli.scene import Scene
from embnorm_cli.scorer import Answer, Question
from embnorm_cli.settings import Settings
from embnorm_cli.spectral.neighbors import nearest_to
from embnorm_cli.spectral.norm import Embedding
from embnorm_cli.subjects import provided
from embnorm_cli.support.arrays import Floats, Mask
from embnorm_cli.support.machine import Resources

_NEIGHBOURS, _STEPS = 5, 28


def answer(scene: Scene, settings: Settings, question: Question, resources: Resources) -> Answer:
    """The evidence, in words and as a figure."""
    preset, at = preset_for(settings, scene), question.at
    if at is not None:
        require_scored(scene.valid, at, scene.step)
    question = question._replace(up_to=largest_count(preset, question.up_to))
    # The score is that of `detect`. The solve for more eigenvectors gives a slightly other one.
    method = provided("method", scene.sort) or detect
    detected: Detection = method(scene, settings, (), resources)[0]
    heatmap = detected.heatmap
    row, column = divmod(int(np.nanargmax(heatmap)), scene.shape[1])
    row, column = at = at or (row * scene.step, column * scene.step)
    here = row // scene.step, column // scene.step

    part, origin, whole = scene, (0, 0), cast("Floats | None", heatmap)
    if preset.windows:
        down, across = window_spans(data_box(scene, preset), preset.windows)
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
    strongest = detected.findings and found == detected.score
    runner_up = next_peak(heatmap, detected.labels, detected.findings) if strongest else None
    evidence = replace(
        evidence,
        origin=origin,
        score=found,
        is_finding=_is_finding(detected, here, preset.stands_out),
        lead=found / runner_up if runner_up and found > runner_up else None,
        rival=rival and rival._replace(row=rival.row * scene.step, col=rival.col * scene.step),
    )
    draw = partial(explanation_figure, scene=part, evidence=evidence)
    return Answer(explanation_fields(evidence), conclusion(evidence), draw)


def _is_finding(found: Detection, point: tuple[int, int], medians: float) -> bool:
    """The mask and the list of regions may be too short for all that is as hot as a finding."""
    hot = found.heatmap[point] > least_to_stand_out(found.heatmap, found.score, medians)
    return bool(found.findings and (hot or 0 < found.labels[point] <= len(found.findings)))


def largest_count(preset: Preset, up_to: int | None) -> int:
    """The largest |I| to try."""
    # Where the eigenvectors beyond I are added anyway, little changes past 200.
    usual = 200 if all(graph.depth for _, graph in preset.layers) else 400
    asked = preset.indices.stop
    if up_to is not None and up_to < asked:
        raise InputError(
            f"--up-to {up_to} is below --I", f"Use --up-to {asked} or more.", option="--up-to"
        )
    return up_to or max(usual, round(1.25 * asked))


def explain_scene(
    scene: Scene, settings: Settings, question: Question, known: Floats | None, resources: Resources
) -> Evidence:
    """By default, explain the hottest pixel by the view that adds most to it.

    `known` is the heatmap of `detect`, if that scored this scene as a whole.
    """
    at, view, up_to = question
    preset = preset_for(settings, scene)
    indices, count = preset.indices, largest_count(preset, up_to)
    if at is not None:
        require_scored(scene.valid, at)
    solved = solve(points_of(scene, preset, count, resources), preset, count, resources)
    count = min(count, max(len(graph.node) for one in solved for _, graph in one.graphs) - 1)
    if view is not None and view >= len(solved):
        raise InputError(
            f"there is no view {view} here", f"Use --view 0 to {len(solved) - 1}.", option="--view"
        )

    def heat(stop: int) -> Floats:
        if known is not None and stop == indices.stop:
            return known
        chosen = range(indices.start, stop)
        return heatmap_of(scene, preset, solved, chosen, resources.threads)

    heatmap = heat(indices.stop)
    row, column = at or divmod(int(np.nanargmax(heatmap)), scene.shape[1])
    grids = [one.scores(indices, preset) for one in solved]
    here = [_at(scene, *pair, (row, column)) for pair in zip(solved, grids, strict=True)]
    shares = np.maximum(here, 0)
    view = int(np.argmax(shares)) if view is None else view

    shown = _panel_counts(indices, count)
    steps = indices.start + np.geomspace(1, count - indices.start, _STEPS).round().astype(int)
    counts = sorted({*steps.tolist(), *shown})
    reach = max(1.5 * solved[view].sampling.rows.size, 8)
    background = _background(scene, (row, column), reach)
    thin = 1 + max(scene.shape) // 700
    curve, heatmaps = [], {}
    for stop in counts:
        one = heat(stop)
        levels = np.quantile(one[background], (0.5, preset.quantile))
        rival = rival_of(one, (row, column), reach)
        curve.append((float(one[row, column]), *map(float, levels), rival.score if rival else 0))
        if stop in shown:
            heatmaps[stop] = one[::thin, ::thin].copy()
    return Evidence(
        point=(row, column),
        score=float(heatmap[row, column]),
        indices=indices,
        views=[one.layer.view.name(one.sampling) for one in solved],
        shares=(shares / (shares.sum() or 1)).tolist(),
        view=view,
        counts=counts,
        curve=np.array(curve),
        heatmaps=heatmaps,
        exhibit=_exhibit(solved[view], grids[view], (row, column), count),
        settings=described(settings, preset, indices, search_used(solved)),
        reach=reach,
        heat=heatmap,
        relative=preset.relative,
        early=_early_share(scene, preset, solved, (row, column), shares),
        emphasis=_emphasis(scene, preset, (row, column)),
    )


def _early_share(
    scene: Scene, preset: Preset, solved: Sequence[Solved], point: tuple[int, int], shares: Floats
) -> float:
    """How much of the views' score at this pixel comes from the sum over the early eigenvectors."""
    if not preset.shallow:
        return 0
    even = replace(preset, sweep=False)
    plain, parts = replace(even, shallow=None), []
    for one in solved:
        deep, both = (_at(scene, one, one.scores(preset.indices, x), point) for x in (plain, even))
        parts.append(1 - (1 - preset.shallow.share) * deep / both)
    return float(np.clip(np.average(parts, weights=shares), 0, 1))


def _emphasis(scene: Scene, preset: Preset, point: tuple[int, int]) -> tuple[str, float] | None:
    if not preset.emphasis:
        return None
    row = enlarged(preset.emphasis.logs(scene), scene.shape, rows=slice(point[0], point[0] + 1))
    return preset.emphasis.name, float(np.exp(row[0, point[1]]))


def _at(scene: Scene, view: Solved, grid: Floats, point: tuple[int, int]) -> float:
    row, column = point
    return float(spreader(view.sampling, grid, scene.shape)(slice(row, row + 1))[0, column])


def _panel_counts(indices: range, count: int) -> list[int]:
    """The asked |I|, the largest solved, one between and one or two below."""
    size, most = len(indices), count - indices.start
    between = round((size * most) ** 0.5) if most > 2 * size else size // 2
    return sorted({indices.start + max(n, 1) for n in (size // 5, size, between, most)})


def _background(scene: Scene, point: tuple[int, int], reach: float) -> Mask:
    """The valid pixels, less the point's surroundings, which share its heat."""
    rows, columns = np.ogrid[: scene.shape[0], : scene.shape[1]]
    away = scene.valid & ((abs(rows - point[0]) > reach) | (abs(columns - point[1]) > reach))
    return np.asarray(away if away.any() else scene.valid)


def _exhibit(solved: Solved, scores: Floats, point: tuple[int, int], count: int) -> Exhibit:
    sampling = solved.sampling
    cell = _cell_at(sampling, scores, point)
    sheet, graph = _graph_of(solved.graphs, sampling, cell)
    centres = sampling.rows.centres[sheet[0]], sampling.columns.centres[sheet[1]]
    rows, columns = np.nonzero(sampling.valid[sheet])
    places = np.column_stack([centres[0][rows], centres[1][columns]])
    own = (sampling.rows.centres[cell[0]], sampling.columns.centres[cell[1]])
    index = int(np.argmin(np.abs(places - own).sum(axis=1)))

    psi = graph.coordinates(index)[:count]
    leading = np.argsort(-np.abs(psi), kind="stable")[:3].tolist()
    pictures = np.full((len(leading), *sampling.valid[sheet].shape), np.nan)
    for picture, k in zip(pictures, leading, strict=True):
        picture[rows, columns] = graph.eigenvector(k) * (1 if psi[k] >= 0 else -1)
    near, distances, usual = nearest_to(sampling.points(sheet), index, _NEIGHBOURS)
    return Exhibit(
        eigenvalues=graph.eigenvalues[:count],
        psi=np.abs(psi),
        leading=leading,
        pictures=pictures,
        centres=centres,
        size=sampling.rows.size,
        places=[(round(r), round(c)) for r, c in places[[index, *near]].tolist()],
        distances=(distances / usual).tolist(),
    )


def _cell_at(sampling: Sampling, scores: Floats, point: tuple[int, int]) -> tuple[int, int]:
    """Of the points nearest to the pixel, the one that scores highest."""
    distance = np.hypot(
        sampling.rows.centres[:, None] - point[0], sampling.columns.centres - point[1]
    )
    distance[np.isnan(scores)] = np.inf
    near = distance <= distance.min() + sampling.rows.size / 4
    return divmod(int(np.argmax(np.where(near, scores, -np.inf))), int(scores.shape[1]))


def _graph_of(
    graphs: Sequence[tuple[Sheet, Embedding]], sampling: Sampling, cell: tuple[int, int]
) -> tuple[Sheet, Embedding]:
    height, width = sampling.valid.shape
    return next(
        (sheet, graph)
        for sheet, graph in graphs
        if cell[0] in range(height)[sheet[0]] and cell[1] in range(width)[sheet[1]]
    )
