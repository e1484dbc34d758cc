"""From clean images to a model, and the smallest planted spot that its gate catches."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from embnorm_cli.findings.threshold import images_needed, supported_rate
from embnorm_cli.network.tokens import Network
from embnorm_cli.parts.gathering import Reference, gather
from embnorm_cli.parts.looks import FINE_CELL
from embnorm_cli.parts.model import Findings, Model, load_network
from embnorm_cli.parts.page import Page
from embnorm_cli.parts.scorer import References
from embnorm_cli.parts.selection import (
    Selection,
    covered_rate,
    distinct_among,
    select,
    threshold_for,
    variants_in,
)
from embnorm_cli.parts.staging import stage_for
from embnorm_cli.parts.tolerance import parts
from embnorm_cli.screenshots.changes import change_of
from embnorm_cli.screenshots.scorer import THRESHOLD as PAGE_THRESHOLD
from embnorm_cli.support.arrays import Floats, block_maxima, in_8_bits, spaced
from embnorm_cli.support.machine import Resources, usable_cores, workers
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.text import plural

_MOST_LISTED = 500
# Of a faint spot.
CONTRAST = 0.25
# In pixels of the copy.
_WIDTHS = (3, 4, 6, 9, 14, 22, 36)
_SPOTS_A_SIDE, _CAUGHT = 3, 0.75
# Of a page, a corner of so many pixels a side is tried.
_CORNER = 400
_Step = Callable[[Floats], Floats]


class Fit(NamedTuple):
    """trial : for a threshold, the smallest faint spot that is caught, or else strong one."""

    model: Model
    trial: Callable[[float], tuple[int | None, int | None]]


def fit_references(
    references: Sequence[Reference],
    reader: References,
    rate: float | None,
    resources: Resources,
    cleared: Sequence[Reference] = (),
) -> Fit:
    """Without a `rate`, the model is to give scores alone.

    cleared : images that the user has looked at. Room is left for them, and none is called odd.
    """
    recipe, reading, monitor = reader.recipe, reader.settings, resources.monitor
    # Images run side by side, each on one thread.
    network = load_network(recipe, resources._replace(threads=1))
    # With BLAS on one thread, the model does not depend on how many threads share the work.
    with threadpool_limits(1, "blas"), workers(usable_cores(resources.threads)) as each:
        stage = stage_for(references, recipe, reader.ignore, reading.ignore_boxes, monitor)
        gathered = gather(references, stage, network, each, monitor)
        distinct = distinct_among(gathered.members)
        chosen = select(gathered, distinct, each, len(cleared))
        scores = sorted(chosen.scores)
        threshold = threshold_for(scores, rate)
        variants = variants_in(chosen, gathered.members, threshold, each)
    bank = chosen.bank.knowing([gathered.members[i] for i in variants])
    odd = [references[i] for i in chosen.odd if i not in variants and references[i] not in cleared]
    for one in odd:
        monitor.warn(
            f"{one.label}: it stands far out from the other references, so it may be flawed and "
            "was set aside. Images like it will fail. If it is clean, add more of its kind."
        )
    if variants:
        monitor.note(
            f"{', '.join(references[i].label for i in variants)} differ from the other references "
            "in the same way, and count as a variant. If that is a flaw, fit again without them."
        )
    scored = zip((references[i] for i in chosen.kept), chosen.tolerances.scores, strict=True)
    high = [one.label for one, score in scored if score > threshold and one not in cleared]
    if rate is not None and high:
        monitor.note(
            f"{', '.join(high)} would fail as a new image. A clean one does so now and then. "
            "If it has a flaw, fit again without it."
        )
    heights, widths, types, steps = (set(one) for one in zip(*gathered.forms, strict=True))
    findings = Findings(
        images=len(references),
        copies=len(references) - len(distinct),
        set_aside=[one.name for one in odd[:_MOST_LISTED]],
        rate=covered_rate(len(scores), rate) if scores[1:] else None,
        scores=spaced(scores, _MOST_LISTED),
        weakest_spot=None,
        jpeg_step=max(steps),
    )
    if stage.page and stage.page.only:
        threshold = PAGE_THRESHOLD
        (monitor.warn if rate and findings.rate is None else monitor.note)(
            "one picture does not show how clean pages vary, so images are compared with it as "
            "`embnorm compare` does."
        )
    elif rate is not None and findings.rate is None:
        monitor.warn(
            "one picture does not show how clean images vary, so any visible difference from it "
            "will fail. For photographs, use about 20 references."
        )
    elif rate is not None and (findings.rate or 0) > rate:
        monitor.warn(_too_few(findings, len(scores), rate))
    one_size = len(heights) == len(widths) == 1
    model = Model(bank, reading.for_reading(), threshold, one_size, sorted(types), findings)
    return Fit(model, partial(_trial, chosen, references, network))


def tried(fit: Fit, monitor: Monitor) -> Model:
    """The model, with the smallest spot that its gate catches."""
    with threadpool_limits(1, "blas"):
        spot, blot = fit.trial(fit.model.threshold)
    if not (spot or blot):
        monitor.warn(
            "this gate may catch nothing: a large spot of the opposite colour passed it. "
            "Check that the references show one product, and that none is blank or flawed."
        )
    findings = fit.model.findings._replace(weakest_spot=spot, weakest_blot=blot)
    return replace(fit.model, findings=findings)


def _too_few(findings: Findings, used: int, rate: float) -> str:
    less = [f"{findings.copies} are copies"] if findings.copies else []
    less += [f"{len(findings.set_aside)} set aside"] if findings.set_aside else []
    without = f" left ({', '.join(less)})" if less else ""
    return (
        f"with {plural(used, 'reference')}{without}, up to {100 * supported_rate(used):.3g}% "
        f"of clean images may fail. A false-alarm rate of {rate:g} needs {images_needed(rate)}."
    )


def _trial(
    chosen: Selection, references: Sequence[Reference], network: Network, threshold: float
) -> tuple[int | None, int | None]:
    """The smallest faint spot that is caught, or else the smallest strong one.

    In pixels of the references, on a typical one that is left out.
    """
    bank, stage, recipe = chosen.bank, chosen.bank.stage, chosen.bank.recipe
    if stage.page and stage.page.only:
        return _trial_on(stage.page, threshold), None
    typical = int(np.argsort(chosen.tolerances.scores)[len(chosen.kept) // 2])
    with references[chosen.kept[typical]].opened() as scene:
        pixels = stage.prepare(scene).pixels
    if others := [member for i, member in enumerate(bank.members) if i != typical]:
        without = [one[typical] for one in chosen.tolerances.without]
        bank = replace(bank, members=others, tolerances=without)

    def heat(planted: Floats) -> Floats:
        maps = bank.nearest(bank.distances(bank.look(planted, network)))
        return np.asarray(np.sum(parts(maps, bank.tolerances, recipe), axis=0))

    top = max(1, round(recipe.top * (math.prod(stage.size) / FINE_CELL**2)))
    spot = _weakest_spot(pixels, heat, threshold, _faint, top)
    blot = None if spot else _weakest_spot(pixels, heat, threshold, _strong, top)
    scale = math.sqrt(np.linalg.det(stage.to_references()))
    return spot and math.ceil(spot * scale), blot and math.ceil(blot * scale)


def _trial_on(page: Page, threshold: float) -> int | None:
    """The same for a picture that is compared as a baseline is; its top left corner will do."""
    old = np.ascontiguousarray(page.pixels[:_CORNER, :_CORNER])

    def heat(planted: Floats) -> Floats:
        return block_maxima(change_of(in_8_bits(planted), old, None).heat, FINE_CELL)

    return _weakest_spot(old / np.float32(255), heat, threshold, _faint, 1)


def _faint(pixels: Floats) -> Floats:
    """A quarter of the range darker or lighter."""
    return pixels + CONTRAST * (-1 if pixels.mean() > 0.5 else 1)


def _strong(pixels: Floats) -> Floats:
    """Each channel at the far end of its range."""
    return np.broadcast_to(pixels.mean(axis=0) < 0.5, pixels.shape).astype(np.float32)


def _weakest_spot(
    pixels: Floats, scoring: _Step, threshold: float, plant: _Step, top: int
) -> int | None:
    """The width of the smallest round spot that fails in most of nine places.

    Each is judged as if it were the image's only one: by the mean of its `top` hottest cells.
    `scoring` gives a copy's scores on the fine grid, and `plant` changes a spot's pixels.
    """
    rows, columns = np.indices(pixels.shape[:2])
    thirds = ((np.arange(_SPOTS_A_SIDE) + 0.5) * side / _SPOTS_A_SIDE for side in pixels.shape[:2])
    down, across = (third.astype(int) for third in thirds)
    places = [(row, column) for row in down for column in across]

    def is_caught(width: int) -> bool:
        planted = pixels.copy()
        for row, column in places:
            spot = np.hypot(rows - row, columns - column) <= width / 2
            planted[spot] = plant(pixels[spot])
        scores, reach = scoring(planted), 1 + width // (2 * FINE_CELL) + math.isqrt(top) // 2
        around = (
            scores[max(r - reach, 0) : r + reach + 1, max(c - reach, 0) : c + reach + 1]
            for r, c in np.array(places) // FINE_CELL
        )
        caught = [np.sort(one.ravel())[-top:].mean() > threshold for one in around]
        return bool(np.mean(caught) >= _CAUGHT)

    first = bisect_left(_WIDTHS, True, key=is_caught)
    return _WIDTHS[first] if first < len(_WIDTHS) else None
