"""Learn a `Stage` from a sample of the references."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TypeVar

import numpy as np

from embnorm_cli.errors import in_python, spelled
from embnorm_cli.files.colour import see_through
from embnorm_cli.image.views.canvas import canvas_for, size_for, sketch
from embnorm_cli.image.views.resampling import fill_from_nearest
from embnorm_cli.network.tokens import CELL
from embnorm_cli.parts.body import on_part
from embnorm_cli.parts.gathering import SAMPLE, Reference
from embnorm_cli.parts.geometry import edges_of, planes_of, to_units
from embnorm_cli.parts.looks import colours_of
from embnorm_cli.parts.page import Page, as_png, is_picture, is_rendered
from embnorm_cli.parts.placing import placing_of
from embnorm_cli.parts.recipe import Recipe
from embnorm_cli.parts.stage import SPECK, Stage, scaling
from embnorm_cli.parts.unseen import dropout_in, palette_of, widest_hole
from embnorm_cli.scene import Scene
from embnorm_cli.screenshots.differences import unequal
from embnorm_cli.screenshots.reading import page_pixels
from embnorm_cli.support.arrays import Floats, Mask, in_8_bits, spaced
from embnorm_cli.support.monitor import SILENT, Monitor
from embnorm_cli.support.terms import Box

_AN_EDGE, _OFF_PART, _MOST_PAGE_BYTES = 0.01, 0.05, 4_000_000
T = TypeVar("T")
# A copy has about side² pixels. It grows up to the last side where the image would otherwise be
# shrunk more than so many times.
SIDE, _MOST_SHRUNK, _MOST_SIDE = 420, 2.3, 840
# So many references choose the size, the range of values and the template.
_FEW = 7
# References are rendered if this share of their pixels at edges is exactly equal.
_DRAWN, _WHITE = 0.05, 0.999
# Under this correlation, two rendered references are different pages.
_ONE_PAGE = 0.5
# Holes in the references up to this share of the side are a sensor's dropouts, and up to so many
# times their width is then usual.
_WIDEST_DROPOUT, _HOLE_SPREAD = 0.15, 2


def stage_for(
    sources: Sequence[Reference],
    recipe: Recipe,
    ignore: Mask | None,
    boxes: tuple[Box, ...],
    monitor: Monitor = SILENT,
) -> Stage:
    """First the scale of brightness, then the holes, the pose, and last the template."""
    many, few = spaced(sources, SAMPLE), spaced(sources, _FEW)
    sketches = _from_each(few, lambda scene: sketch(scene.without(ignore, boxes)))
    if (dropout := dropout_in([one.values for one in sketches])) is not None:
        monitor.warn(
            f"the value {dropout:g} lies far from all others, and is taken for 'no reading', as "
            f"with {spelled('--nodata', dropout if in_python() else format(dropout, 'g'))}."
        )
        sketches = [
            s._replace(values=s.values[(s.values != dropout).any(axis=1)]) for s in sketches
        ]
    canvas = canvas_for(sketches, _side_for([one.shape for one in sketches]), CELL)
    stage = Stage(recipe, canvas, np.empty(canvas.size), ignore, boxes, dropout=dropout)
    stage = _with_holes(stage, few)
    smalls = _from_each(many, lambda scene: stage.small_copy(stage.sorted_out(scene)[0]))
    drawn = _are_drawn(smalls)
    if not drawn:
        stage = _with_placing(stage, smalls)

    def copy_of(scene: Scene) -> Floats:
        laid = stage.laid(stage.sorted_out(scene)[0])
        return fill_from_nearest(laid.pixels, laid.seen) if laid.seen.any() else laid.pixels

    copies = _from_each(few, copy_of)
    template = in_8_bits(_most_typical(copies) if drawn else np.median(copies, axis=0))
    ground = None if drawn else on_part(colours_of(template / np.float32(255))) < _OFF_PART
    stage = replace(stage, template=template, drawn=drawn, ground=ground)
    if all(_from_each(few, is_rendered)):
        _warn_of_several_pages(smalls, monitor)
        stage = replace(stage, page=_page(stage, sources, smalls) if drawn else None)
    if not (drawn or stage.placing):
        return stage
    return replace(stage, palette=palette_of(smalls, [_outside(stage, one) for one in smalls]))


def admitting(stage: Stage, scene: Scene) -> Stage:
    """What only one reference shows is not learnt, unless the user says that it is clean."""
    if page := stage.page:
        moved = (relaid := page.relaid(scene)) and relaid.failing.any()
        stage = replace(stage, page=None if moved else replace(page, only=False))
    small = stage.small_copy(stage.sorted_out(scene)[0])
    if placing := stage.placing:
        pose, beyond = placing.pose_of(planes_of(small))
        if beyond:
            stage = replace(stage, placing=placing.allowing(pose))
    if stage.palette:
        stage = replace(stage, palette=stage.palette.knowing(small, _outside(stage, small)))
    return stage


def _with_holes(stage: Stage, sources: Sequence[Reference]) -> Stage:
    """Small holes in the references are a sensor's dropouts. Large ones outline a cut-out part."""

    def measured(scene: Scene) -> tuple[int, np.bool_]:
        counted = ~stage.ignored(scene.shape)
        return widest_hole(~stage.with_data(scene) & counted), (see_through(scene) & counted).any()

    widest, clear = np.median(_from_each(sources, measured), axis=0)
    cut_out = widest > _WIDEST_DROPOUT * math.sqrt(math.prod(stage.canvas.shape))
    hole = max(SPECK, 0 if cut_out else int(_HOLE_SPREAD * widest))
    return replace(stage, hole=hole, holey=bool(cut_out or clear))


def _are_drawn(smalls: Sequence[Floats]) -> bool:
    """A camera never gives the same pixels twice at an edge. One picture counts as drawn."""
    edges = edges_of(np.median(smalls, axis=0))
    at_edges = [small[edges >= min(_AN_EDGE, edges.max())] for small in smalls]
    # A ground that is overexposed or black is equal in photographs too.
    shaded = [((one > 0) & (one < _WHITE)).any(axis=1) for one in at_edges]
    pairs = combinations(zip(at_edges, shaded, strict=True), 2)
    equal = [(a == b).all(axis=1)[x | y].mean() for (a, x), (b, y) in pairs if (x | y).any()]
    return not equal or bool(np.median(equal) > _DRAWN)


def _warn_of_several_pages(smalls: Sequence[Floats], monitor: Monitor) -> None:
    flat = np.array([planes_of(small).ravel() for small in smalls]) / math.sqrt(2)
    # A blank page has no shapes to correlate, and is odd in another way.
    flat = flat[np.linalg.norm(flat, axis=1) > _ONE_PAGE]
    alike = (flat @ flat.T)[np.triu_indices(len(flat), 1)]
    if alike.size and np.median(alike) < _ONE_PAGE:
        compare = "compare()" if in_python() else "`embnorm compare`"
        monitor.warn(
            "the references look like different pages, and an image passes if it is like any of "
            f"them. To check each page against its own baseline, use {compare}."
        )


def _page(stage: Stage, sources: Sequence[Reference], smalls: Sequence[Floats]) -> Page | None:
    """None if the references differ in their layout, or if a model has no room for one of them."""
    sample, typical = spaced(sources, SAMPLE), _most_typical(smalls)
    with sample[[small is typical for small in smalls].index(True)].opened() as scene:
        page = Page(as_png(scene), False)
    if len(page.png) > _MOST_PAGE_BYTES or page.pixels.shape[:2] != stage.canvas.shape:
        return None
    counted = ~stage.ignored(stage.canvas.shape)

    def is_it(scene: Scene) -> bool:
        fits = is_picture(scene) and scene.shape == stage.canvas.shape
        return fits and not (unequal(page_pixels(scene), page.pixels) & counted).any()

    if all(np.array_equal(small, typical) for small in smalls) and all(_from_each(sources, is_it)):
        return replace(page, only=True)
    moved = _from_each(
        sample, lambda scene: (one := page.relaid(scene)) is not None and one.failing.any()
    )
    return None if any(moved) else page


def _with_placing(stage: Stage, smalls: Sequence[Floats]) -> Stage:
    shape = stage.canvas.shape
    if (placing := placing_of(smalls, shape)) is None:
        return stage
    side, window = math.sqrt(math.prod(shape)), placing.window
    seen = window.height * side, window.width * side
    size = size_for(seen, _side_for([seen]), CELL)
    # The frame is shrunk to the copy's scale before it is turned, but never enlarged.
    zoom = min(math.sqrt(math.prod(size) / math.prod(seen)), 1)
    rows, columns = (max(1, round(zoom * length)) for length in shape)
    canvas = stage.canvas._replace(size=(rows, columns))
    return replace(stage, canvas=canvas, template=np.empty(size), placing=placing)


def _outside(stage: Stage, small: Floats) -> Mask:
    """What the network does not see of a small copy."""
    shape = stage.canvas.shape
    if stage.placing is None:
        return stage.outside(scaling(shape, stage.size, (0, 0)), shape)
    pose = stage.placing.pose_of(planes_of(small))[0]
    window = pose.matrix() @ stage.placing.window.matrix(stage.size)
    return stage.outside(np.linalg.inv(window) @ to_units(shape, shape), shape)


def _side_for(shapes: Sequence[tuple[float, float]]) -> int:
    """The root of the area of the copies of such images."""
    side = np.median([math.sqrt(math.prod(shape)) for shape in shapes]) / _MOST_SHRUNK
    return int(np.clip(side, SIDE, _MOST_SIDE))


def _most_typical(copies: Sequence[Floats]) -> Floats:
    """The one nearest to their median."""
    thinned = np.array([one[::4, ::4] for one in copies])
    return copies[int(np.abs(thinned - np.median(thinned, axis=0)).sum(axis=(1, 2, 3)).argmin())]


def _from_each(sources: Sequence[Reference], make: Callable[[Scene], T]) -> list[T]:
    """One scene is open at a time."""
    made = []
    for source in sources:
        with source.opened() as scene:
            made.append(make(scene))
    return made
