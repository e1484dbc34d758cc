"""`embnorm explain` against other images: the measures at a spot, and its nearest places."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.patches import Rectangle

from embnorm_cli.findings.detection import require_scored
from embnorm_cli.image.views.canvas import as_colour
from embnorm_cli.network.tokens import CELL
from embnorm_cli.parts.distances import Maps
from embnorm_cli.parts.geometry import mapped
from embnorm_cli.parts.looks import Look
from embnorm_cli.parts.model import Bank, Comparison, Member
from embnorm_cli.parts.tolerance import parts
from embnorm_cli.reports.close_up import HEADING, draw_close_up, draw_whole, explanation
from embnorm_cli.scene import Scene
from embnorm_cli.scorer import Answer, Question
from embnorm_cli.support.arrays import Floats
from embnorm_cli.support.text import number, printable

_SHOWN = 4
_REACH = 3.5 * CELL
_HEADINGS = (
    HEADING,
    "What each distance adds to the score, on one scale",
    "The spot, and the places most like it anywhere in the other images",
    "The spot, and the same place in the images that are most like it there",
)
# A place in a reference, in pixels of its copy; and the squared distance of its token.
Match = tuple[Member, tuple[float, float], float]


def place_on_copy(
    point: tuple[int, int], comparison: Comparison, bank: Bank
) -> tuple[float, float]:
    """Where a pixel of the image lies on its aligned copy."""
    size = np.array(bank.stage.size)
    place = mapped(comparison.staged.to_copy_at(point), np.add(point, 0.5))
    row, column = np.clip(place, 0, size - 1).tolist()
    return row, column


def token_distances(look: Look, place: tuple[float, float], bank: Bank) -> list[Floats]:
    """For each member, the squared distance of every token from the one at `place`."""
    token = look.tokens[_cell(place, CELL)].astype(np.float32)
    looks = (member.look for member in bank.members)
    return [np.square(one.tokens - token).sum(axis=2) * bank.axes.step**2 for one in looks]


def _cell(place: tuple[float, float], side: int) -> tuple[int, int]:
    return int(place[0] // side), int(place[1] // side)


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
    place, score = place_on_copy(point, comparison, bank), float(comparison.heatmap[point])
    measures, cell = bank.recipe.measures, _cell(place, CELL)
    added = parts(scored or bank.nearest(comparison.distances), bank.tolerances, bank.recipe)
    here = np.array([one[_cell(place, CELL // 2)] for one in added], float)
    shares = {one.name: float(x / (here.sum() or 1)) for one, x in zip(measures, here, strict=True)}
    # The most similar place in each of the nearest references.
    apart = token_distances(comparison.look, place, bank)
    anywhere = [
        (member, ((row + 0.5) * CELL, (column + 0.5) * CELL), float(grid[row, column]))
        for member, grid in zip(bank.members, apart, strict=True)
        for row, column in [divmod(int(grid.argmin()), grid.shape[1])]
    ]
    anywhere = sorted(anywhere, key=lambda match: match[2])[:_SHOWN]
    # The point's own place in the references that are most like the image there.
    alike = np.argsort(comparison.distances[1][:, *cell], kind="stable")[:_SHOWN].tolist()
    in_place = [(bank.members[i], place, float(apart[i][cell])) for i in alike]

    def draw_measures(row: Any) -> None:
        first, *others = row.subplots(1, 1 + len(added))
        draw_whole(first, scene, point, "")
        style = {"cmap": "inferno", "vmin": 0, "vmax": max(1.0, *(one.max() for one in added))}
        for axes, part, name in zip(others, added, shares, strict=True):
            heat = draw_whole(axes, scene, point, f"{name}: {shares[name]:.0%}", part, **style)
        row.colorbar(heat, ax=others, shrink=0.7, pad=0.01)

    warm, beside = threshold or bank.recipe.warm, partial(_beside, comparison, place)
    rows = (
        partial(draw_close_up, scene=scene, heatmap=comparison.heatmap, point=point, warm=warm),
        draw_measures,
        partial(beside, anywhere),
        partial(beside, in_place),
    )
    fields = {
        "row": point[0],
        "col": point[1],
        "score": score,
        "views": [{"name": name, "share": share} for name, share in shares.items()],
        "neighbors": _listed(anywhere, bank),
        "same_place": _listed(in_place, bank),
        "threshold": threshold,
    }
    line = f"row {point[0]}, col {point[1]} scores {number(score)}"
    if threshold:
        line += f", {'' if score > threshold else 'not '}above the threshold {number(threshold)}"
    line += f", mostly as '{measures[here.argmax()].name}'" if score else ""
    line += f"; its nearest match is in {anywhere[0][0].name}"
    return Answer(fields, line, partial(explanation, rows=dict(zip(_HEADINGS, rows, strict=True))))


def _listed(found: list[Match], bank: Bank) -> list[dict[str, Any]]:
    """For the JSON. Places are in pixels of an image of the references' size."""
    return [
        {"reference": member.name, "row": row, "col": column, "distance": distance}
        for member, place, distance in found
        for row, column in [map(int, mapped(bank.stage.to_references(), np.array(place)))]
    ]


def _beside(own: Comparison, place: tuple[float, float], found: list[Match], row: Any) -> None:
    spots = [(np.clip(as_colour(own.staged.pixels), 0, 1), place, "this image\n")]
    spots += [
        (member.shown(), there, f"{printable(member.name)[-30:]}\ndistance {number(distance, 2)}")
        for member, there, distance in found
    ]
    for axes, (picture, (y, x), title) in zip(row.subplots(1, len(spots)), spots, strict=True):
        axes.imshow(picture, extent=(0, picture.shape[1], len(picture), 0), interpolation="bicubic")
        axes.add_patch(Rectangle((x - CELL, y - CELL), 2 * CELL, 2 * CELL, fill=False, ec="cyan"))
        axes.set(xlim=(x - _REACH, x + _REACH), ylim=(y + _REACH, y - _REACH))
        axes.set(xticks=[], yticks=[], facecolor="lightgrey")
        axes.set_title(title, fontsize=11, parse_math=False)
