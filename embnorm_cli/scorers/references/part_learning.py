"""Learn a `PartStage` from the references."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import TypeVar

import numpy as np

from embnorm_cli.cleaning.opacity import see_through
from embnorm_cli.network.tokens import CELL
from embnorm_cli.registration.placing import placing_of
from embnorm_cli.registration.planes import edges_of, planes_of, to_units
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.baseline.differences import unequal
from embnorm_cli.scorers.baseline.pages import page_pixels
from embnorm_cli.scorers.references import holes
from embnorm_cli.scorers.references.flats import flat_colours
from embnorm_cli.scorers.references.frame_stage import most_typical, scaling, side_for
from embnorm_cli.scorers.references.page import Page, as_png, is_picture, is_rendered
from embnorm_cli.scorers.references.part_stage import PartStage
from embnorm_cli.scorers.references.recipe import Recipe
from embnorm_cli.scorers.references.stage import Source, from_each
from embnorm_cli.scorers.references.surroundings import palette_of
from embnorm_cli.support.arrays import Floats, Mask, in_8_bits, spaced
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.terms import Box
from embnorm_cli.views.canvas import canvas_for, size_for, sketch
from embnorm_cli.views.holes import fill_from_nearest

_AN_EDGE, _MOST_PAGE_BYTES = 0.01, 4_000_000
S = TypeVar("S", bound=PartStage)


def learnt(
    kind: type[S],
    sources: Sequence[Source],
    recipe: Recipe,
    ignore: Mask | None,
    boxes: tuple[Box, ...],
    monitor: Monitor,
) -> S:
    """First the scale of brightness, then the holes, the pose, and last the template."""
    rule, many = recipe.staging, spaced(sources, recipe.tokens.sample)
    few = spaced(sources, rule.sample)
    sketches = from_each(few, lambda scene: sketch(scene.without(ignore, boxes), rule.sizing))
    if (dropout := holes.dropout_in([one.values for one in sketches])) is not None:
        monitor.warn(
            f"the value {dropout:g} lies far from all others, and is taken for 'no reading', "
            f"as with --nodata {dropout:g}."
        )
        sketches = [
            s._replace(values=s.values[(s.values != dropout).any(axis=1)]) for s in sketches
        ]
    canvas = canvas_for(
        sketches, side_for([one.shape for one in sketches], rule), CELL, rule.sizing
    )
    stage = kind(recipe, canvas, np.empty(canvas.size), ignore, boxes, dropout=dropout)
    stage = _with_holes(stage, few)
    smalls = from_each(many, lambda scene: stage.small_copy(stage.sorted_out(scene)[0]))
    drawn = _are_drawn(smalls, stage.rule.drawn)
    if not drawn:
        stage = _with_placing(stage, smalls)

    def copy_of(scene: Scene) -> Floats:
        laid = stage.laid(stage.sorted_out(scene)[0])
        return fill_from_nearest(laid.pixels, laid.seen) if laid.seen.any() else laid.pixels

    copies = from_each(few, copy_of)
    template = in_8_bits(most_typical(copies) if drawn else np.median(copies, axis=0))
    flats = flat_colours(smalls, stage.rule.flatness.known) if drawn else None
    stage = replace(stage, template=template, drawn=drawn, flats=flats)
    if all(from_each(few, is_rendered)):
        _warn_of_several_pages(smalls, stage.rule.one_page, monitor)
        stage = replace(stage, page=_page(stage, sources, many, smalls) if drawn else None)
    if not (drawn or stage.placing):
        return stage
    outside = [stage.outside(_to_copy(stage, small), canvas.shape) for small in smalls]
    return replace(stage, palette=palette_of(smalls, outside, stage.rule.surrounding))


def admitting(stage: S, scene: Scene) -> S:
    """What only one reference shows is not learnt, unless the user says that it is clean."""
    if stage.page and (relaid := stage.page.relaid(scene)) and relaid.failing.any():
        stage = replace(stage, page=None)
    small, rule = stage.small_copy(stage.sorted_out(scene)[0]), stage.rule
    if stage.flats is not None:
        flats = np.vstack([stage.flats, flat_colours([small], rule.flatness.known)])
        stage = replace(stage, flats=np.unique(flats, axis=0))
    if placing := stage.placing:
        pose, beyond = placing.pose_of(planes_of(small), rule.posing)
        if beyond:
            stage = replace(stage, placing=placing.allowing(pose, rule.posing))
    if stage.palette:
        outside = stage.outside(_to_copy(stage, small), stage.canvas.shape)
        stage = replace(stage, palette=stage.palette.knowing(small, outside, rule.surrounding))
    return stage


def _with_holes(stage: S, sources: Sequence[Source]) -> S:
    """Small holes in the references are a sensor's dropouts. Large ones outline a cut-out part."""

    def measured(scene: Scene) -> tuple[int, np.bool_]:
        counted = ~stage.ignored(scene.shape)
        return holes.widest(~stage.with_data(scene) & counted), (see_through(scene) & counted).any()

    widest, clear = np.median(from_each(sources, measured), axis=0)
    cut_out = widest > stage.rule.widest_dropout * math.sqrt(math.prod(stage.canvas.shape))
    hole = max(stage.recipe.staging.speck, 0 if cut_out else int(stage.rule.hole_spread * widest))
    return replace(stage, hole=hole, holey=bool(cut_out or clear))


def _are_drawn(smalls: Sequence[Floats], share: float) -> bool:
    """A camera never gives the same pixels twice at an edge. One picture counts as drawn."""
    edges = edges_of(np.median(smalls, axis=0))
    at_edges = [small[edges >= min(_AN_EDGE, edges.max())] for small in smalls]
    equal = [(a == b).all(axis=1).mean() for a, b in combinations(at_edges, 2)]
    return not equal or bool(np.median(equal) > share)


def _warn_of_several_pages(smalls: Sequence[Floats], least: float, monitor: Monitor) -> None:
    flat = np.array([planes_of(small).ravel() for small in smalls]) / math.sqrt(2)
    # A blank page has no shapes to correlate, and is odd in another way.
    flat = flat[np.linalg.norm(flat, axis=1) > least]
    alike = (flat @ flat.T)[np.triu_indices(len(flat), 1)]
    if alike.size and np.median(alike) < least:
        monitor.warn(
            "the references look like different pages, and an image passes if it is like any of "
            "them. To check each page against its own baseline, use `embnorm compare`."
        )


def _page(
    stage: PartStage, sources: Sequence[Source], sample: Sequence[Source], smalls: Sequence[Floats]
) -> Page | None:
    """None if the references differ in their layout, or if a model has no room for one of them."""
    typical = most_typical(smalls)
    with sample[[small is typical for small in smalls].index(True)].opened() as scene:
        page = Page(as_png(scene), False, stage.rule.pages)
    if len(page.png) > _MOST_PAGE_BYTES or page.pixels.shape[:2] != stage.canvas.shape:
        return None
    counted = ~stage.ignored(stage.canvas.shape)

    def is_it(scene: Scene) -> bool:
        fits = is_picture(scene) and scene.shape == stage.canvas.shape
        return fits and not (unequal(page_pixels(scene), page.pixels) & counted).any()

    if all(np.array_equal(small, typical) for small in smalls) and all(from_each(sources, is_it)):
        return replace(page, only=True)
    moved = from_each(
        sample, lambda scene: (one := page.relaid(scene)) is not None and one.failing.any()
    )
    return None if any(moved) else page


def _with_placing(stage: S, smalls: Sequence[Floats]) -> S:
    shape, rule = stage.canvas.shape, stage.recipe.staging
    if (placing := placing_of(smalls, shape, stage.rule.posing)) is None:
        return stage
    side, window = math.sqrt(math.prod(shape)), placing.window
    seen = window.height * side, window.width * side
    size = size_for(seen, side_for([seen], rule), CELL, rule.sizing)
    # The frame is shrunk to the copy's scale before it is turned, but never enlarged.
    zoom = min(math.sqrt(math.prod(size) / math.prod(seen)), 1)
    rows, columns = (max(1, round(zoom * length)) for length in shape)
    canvas = stage.canvas._replace(size=(rows, columns))
    return replace(stage, canvas=canvas, template=np.empty(size), placing=placing)


def _to_copy(stage: PartStage, small: Floats) -> Floats:
    shape = stage.canvas.shape
    if stage.placing is None:
        return scaling(shape, stage.size, (0, 0))
    pose = stage.placing.pose_of(planes_of(small), stage.rule.posing)[0]
    window = pose.matrix() @ stage.placing.window.matrix(stage.size)
    return np.asarray(np.linalg.inv(window) @ to_units(shape, shape))
