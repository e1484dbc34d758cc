"""Why a pixel scores as it does, and how that depends on |I|: as JSON, and in one line."""

from typing import Any

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.findings.detection import Detection, require_scored
from embnorm_cli.findings.regions import least_to_stand_out, next_peak
from embnorm_cli.image.detect import Method
from embnorm_cli.image.explain.evidence import Point, beyond, exhibit_of, rival_of, shares_of
from embnorm_cli.image.explain.figure import LEAD, Drawing
from embnorm_cli.image.graphs import heatmap_of, search_used, solve
from embnorm_cli.image.presets import Preset, described, preset_for
from embnorm_cli.image.views.resampling import enlarged
from embnorm_cli.image.windows import window_spans
from embnorm_cli.scene import Scene
from embnorm_cli.scorer import Answer, Question
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Floats
from embnorm_cli.support.machine import Resources
from embnorm_cli.support.text import number

# The curves have about so many values of |I|.
_STEPS = 28
# A point that only just tops the background is part of its tail.
_MARGIN = 1.2


def answer(
    scene: Scene, settings: Settings, question: Question, method: Method, resources: Resources
) -> Answer:
    """By default, explain the hottest pixel by the view that adds most to it."""
    preset, step = preset_for(settings, scene), scene.step
    indices, asked, up_to = preset.indices, preset.indices.stop, question.up_to
    if up_to is not None and up_to < asked:
        raise InputError(
            f"--up-to {up_to} is below --I", f"Use --up-to {asked} or more.", option="--up-to"
        )
    # Where the eigenvectors beyond I are added anyway, little changes past 200.
    usual = 200 if all(one.graph.depth for one in preset.views) else 400
    count = up_to or max(usual, round(1.25 * asked))
    if question.at:
        require_scored(scene.valid, question.at, step)
    # The score is that of `detect`. The solve for more eigenvectors gives a slightly other one.
    (found,) = method(scene, settings, (), resources)
    hottest = np.unravel_index(np.nanargmax(found.heatmap), scene.shape)
    row, column = question.at or (int(hottest[0]) * step, int(hottest[1]) * step)
    here = row // step, column // step
    score = float(found.heatmap[here])

    # All but the score and the next spot is taken from the window around the pixel.
    rows, columns = (
        min((span.where for span in axis), key=lambda one: abs(one.start + one.stop - 2 * place))
        for axis, place in zip(window_spans(scene, preset), (row, column), strict=True)
    )
    part, pixel = scene.cut(rows, columns), (row - rows.start, column - columns.start)
    require_scored(part.valid, pixel)
    views = solve(part, preset, count, resources)
    count = min(count, max(len(graph.node) for one in views for _, graph in one.graphs) - 1)
    shares, early = shares_of(part, preset, views, pixel)
    view = int(np.argmax(shares)) if question.view is None else question.view
    if view >= len(views):
        raise InputError(
            f"there is no view {view} here", f"Use --view 0 to {len(views) - 1}.", option="--view"
        )
    exhibit = exhibit_of(views[view], preset, pixel, count)
    reach = max(1.5 * exhibit.size, 8)

    steps = indices.start + np.geomspace(1, count - indices.start, _STEPS).round().astype(int)
    # The figure shows the asked |I|, the largest solved, one between and one or two below.
    size, most = len(indices), count - indices.start
    between = round((size * most) ** 0.5) if most > 2 * size else size // 2
    shown = {indices.start + max(n, 1) for n in (size // 5, size, between, most)}
    counts, heatmaps, levels = sorted({*steps.tolist(), *shown}), {}, []
    for stop in counts:
        heat = heatmap_of(part, preset, views, range(indices.start, stop), resources.threads)
        levels.append(_levels(heat, pixel, reach, preset.quantile))
        if stop in shown:
            heatmaps[stop] = heat
    curve = np.array(levels)

    # The mask and the list of regions may be too short for all that is as hot as a finding.
    hot = score > least_to_stand_out(found.heatmap, found.score, preset.stands_out)
    is_finding = found.findings and (hot or 0 < found.labels[here] <= len(found.findings))
    factors = {"spectral": score}  # Their product is the score.
    if preset.emphasis:
        factor = float(np.exp(enlarged(preset.emphasis.logs(part), part.shape)[pixel]))
        factors = {"spectral": score / factor, preset.emphasis.name: factor}
    fields = {
        "row": row,
        "col": column,
        "score": score,
        "is_finding": bool(is_finding),
        "factors": factors,
        "early_share": early,
        "stands_out": _run_above(counts, curve[:, 0], curve[:, 2], _MARGIN),
        "stands_alone": _run_above(counts, curve[:, 0], curve[:, 3], LEAD),
        "next_spot": rival_of(found.heatmap, here, reach / step, step),
        "curve": [
            {"I": stop, "score": own, "background_median": median, "background_quantile": top}
            for stop, (own, median, top, _) in zip(counts, levels, strict=True)
        ],
        "views": [
            {"name": one.view.name(one.sampling), "share": share}
            for one, share in zip(views, shares, strict=True)
        ],
        "view": view,
        "eigenvalues": exhibit.eigenvalues.tolist(),
        "psi": exhibit.psi.tolist(),
        "top_eigenvectors": exhibit.leading,
        "neighbors": [
            {"row": rows.start + down, "col": columns.start + across, "distance": distance}
            for (down, across), distance in zip(exhibit.places[1:], exhibit.distances, strict=True)
        ],
        "settings": described(settings, preset, indices, search_used(views)),
    }
    drawing = Drawing(part, pixel, indices, fields, curve[:, 3], heatmaps, exhibit)
    return Answer(fields, _conclusion(fields, found, preset), drawing.png)


def _levels(heat: Floats, pixel: Point, reach: float, quantile: float) -> list[float]:
    """The pixel's score, the background's median and `quantile`, and the strongest other spot."""
    away, rival = beyond(heat, pixel, reach), rival_of(heat, pixel, reach)
    levels = np.nanquantile(heat if np.isnan(away).all() else away, (0.5, quantile))
    return [float(heat[pixel]), *levels.tolist(), rival["score"] if rival else 0]


def _run_above(counts: list[int], scores: Floats, level: Floats, margin: float) -> list[int] | None:
    """The run of |I| around the best one in which the score is `margin` times above `level`."""
    contrast = scores / np.maximum(level, 1e-30)
    runs, best = np.cumsum(contrast <= margin), contrast.argmax()
    run = np.array(counts)[(contrast > margin) & (runs == runs[best])]
    return [int(run[0]), int(run[-1])] if run.size else None


def _conclusion(fields: dict[str, Any], found: Detection, preset: Preset) -> str:
    """One sentence: whether the point stands out, as `detect` has it, and by how much."""
    score, rival, span = fields["score"], fields["next_spot"], fields["stands_out"]
    verdict = "stands out" if fields["is_finding"] else "does not stand out"
    unit = " times the heatmap's median" if preset.relative else ""
    text = f"row {fields['row']}, col {fields['col']} {verdict}: it scores {number(score)}{unit}"
    if found.findings and score == found.score:
        runner_up = next_peak(found.heatmap, found.labels, found.findings)
        if runner_up and score > runner_up:
            return f"{text}, and is {number(score / runner_up, 2)} times as strong as the next spot"
    if not fields["is_finding"] and span and not span[0] <= preset.indices.stop <= span[1]:
        return f"{text}; if it is a flaw, try --I {round((span[0] * span[1]) ** 0.5)}"
    if rival and rival["score"] > score:
        where = f"row {rival['row']}, col {rival['col']}"
        return f"{text}, and the spot at {where} scores {number(rival['score'])}"
    return text
