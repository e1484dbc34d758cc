"""`embnorm explain` against other images: the measures at a spot, and its nearest places."""

import io
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from embnorm_cli.findings.detection import require_scored
from embnorm_cli.image.views.canvas import as_colour
from embnorm_cli.network.tokens import CELL
from embnorm_cli.parts.distances import Maps, nearest
from embnorm_cli.parts.geometry import mapped
from embnorm_cli.parts.looks import Look
from embnorm_cli.parts.model import Bank, Comparison, Member
from embnorm_cli.parts.tolerance import parts
from embnorm_cli.reports.close_up import HEADING, draw_close_up
from embnorm_cli.reports.display import display_image
from embnorm_cli.scene import Scene
from embnorm_cli.scorer import Answer, Question
from embnorm_cli.support.arrays import Array, Floats
from embnorm_cli.support.text import number, printable

_SHOWN = 4
_REACH = 3.5 * CELL


class Match(NamedTuple):
    """A place in a reference, in pixels of its copy; and the squared distance of its token."""

    member: Member
    place: tuple[float, float]
    distance: float


@dataclass(frozen=True)
class Matches:
    """names, parts, shares : of the measures; what each adds on the fine grid, and at the point.

    place : the point on the aligned copy.
    anywhere : the most similar place in each of the nearest references.
    in_place : the point's own place in the references that are most like the image there.
    """

    point: tuple[int, int]
    place: tuple[float, float]
    score: float
    names: list[str]
    parts: list[Floats]
    shares: list[float]
    anywhere: list[Match]
    in_place: list[Match]


def _matches_at(
    point: tuple[int, int], comparison: Comparison, bank: Bank, scored: Maps | None
) -> Matches:
    """The evidence for one pixel. `scored` are its distances, if not the bank's nearest."""
    place = place_on_copy(point, comparison, bank)
    added = parts(
        scored or nearest(comparison.distances, bank.recipe.measures), bank.tolerances, bank.recipe
    )
    here = np.array([one[_cell(place, CELL // 2)] for one in added], float)
    cell = _cell(place, CELL)
    apart = token_distances(comparison.look, place, bank)
    anywhere = [
        Match(member, ((row + 0.5) * CELL, (column + 0.5) * CELL), float(grid[row, column]))
        for member, grid in zip(bank.members, apart, strict=True)
        for row, column in [divmod(int(grid.argmin()), grid.shape[1])]
    ]
    alike = np.argsort(comparison.distances[1][:, *cell], kind="stable")[:_SHOWN].tolist()
    in_place = [Match(bank.members[i], place, float(apart[i][cell])) for i in alike]
    return Matches(
        point=point,
        place=place,
        score=float(comparison.heatmap[point]),
        names=[measure.name for measure in bank.recipe.measures],
        parts=added,
        shares=(here / (here.sum() or 1)).tolist(),
        anywhere=sorted(anywhere, key=lambda match: match.distance)[:_SHOWN],
        in_place=in_place,
    )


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


def _fields(matches: Matches, bank: Bank) -> dict[str, Any]:
    """The JSON. Places are in pixels of an image of the references' size."""
    to_references = bank.stage.to_references()

    def listed(found: list[Match]) -> list[dict[str, Any]]:
        return [
            {"reference": member.name, "row": row, "col": column, "distance": distance}
            for member, place, distance in found
            for row, column in [mapped(to_references, np.array(place)).astype(int).tolist()]
        ]

    return {
        "row": matches.point[0],
        "col": matches.point[1],
        "score": matches.score,
        "views": [
            {"name": name, "share": share}
            for name, share in zip(matches.names, matches.shares, strict=True)
        ],
        "neighbors": listed(matches.anywhere),
        "same_place": listed(matches.in_place),
    }


def _conclusion(matches: Matches, threshold: float | None) -> str:
    """The score, what makes it, and where to look."""
    (row, column), strongest = matches.point, matches.names[int(np.argmax(matches.shares))]
    relation = "above" if threshold and matches.score > threshold else "not above"
    verdict = f", {relation} the threshold {number(threshold)}" if threshold else ""
    why = f", mostly as '{strongest}'" if matches.score else ""
    return (
        f"row {row}, col {column} scores {number(matches.score)}{verdict}{why}; "
        f"its nearest match is in {matches.anywhere[0].member.name}"
    )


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
    matches = _matches_at(point, comparison, bank, scored)
    warm = threshold or bank.recipe.warm
    return Answer(
        _fields(matches, bank) | {"threshold": threshold},
        _conclusion(matches, threshold),
        partial(_figure, scene=scene, comparison=comparison, matches=matches, warm=warm),
    )


def _figure(
    title: str, scene: Scene, comparison: Comparison, matches: Matches, warm: float
) -> bytes:
    """A PNG of four rows: the spot, the measures, the nearest places, and the same place."""
    figure = Figure(figsize=(14, 14), dpi=100, layout="constrained")
    figure.suptitle(title, fontsize=14, parse_math=False, wrap=True)
    headings = (
        HEADING,
        "What each distance adds to the score, on one scale",
        "The spot, and the places most like it anywhere in the other images",
        "The spot, and the same place in the images that are most like it there",
    )
    rows: Any = figure.subfigures(4, 1, hspace=0.04)
    for row, heading in zip(rows, headings, strict=True):
        row.suptitle(heading, x=0.01, ha="left", fontweight="bold")
    draw_close_up(rows[0], scene, comparison.heatmap, matches.point, warm)
    _measures(rows[1], scene, matches)
    own = np.clip(as_colour(comparison.staged.pixels), 0, 1)
    for row, found in zip(rows[2:], (matches.anywhere, matches.in_place), strict=True):
        _beside(row, own, matches.place, found)
    file = io.BytesIO()
    figure.savefig(file, format="png", metadata={"Software": None})
    return file.getvalue()


def _measures(row: Any, scene: Scene, matches: Matches) -> None:
    height, width = scene.shape
    extent = (-0.5, width - 0.5, height - 0.5, -0.5)
    first, *others = row.subplots(1, 1 + len(matches.parts))
    first.imshow(display_image(scene, 1 + max(height, width) // 700), extent=extent)
    top = max(1.0, *(float(part.max()) for part in matches.parts))
    shown = zip(others, matches.parts, matches.names, matches.shares, strict=True)
    for axes, part, name, share in shown:
        heat = axes.imshow(part, "inferno", vmin=0, vmax=top, extent=extent)
        axes.set_title(f"{name}: {share:.0%}")
    row.colorbar(heat, ax=others, shrink=0.7, pad=0.01)
    for axes in (first, *others):
        axes.plot(*matches.point[::-1], "o", markersize=22, markerfacecolor="none", color="cyan")
        axes.set(xlim=extent[:2], ylim=extent[2:], xticks=[], yticks=[])


def _beside(row: Any, own: Array, place: tuple[float, float], found: list[Match]) -> None:
    first, *others = row.subplots(1, 1 + len(found))
    _spot(first, own, place, "this image\n")
    for axes, (member, there, distance) in zip(others, found, strict=True):
        title = f"{printable(member.name)[-30:]}\ndistance {number(distance, 2)}"
        _spot(axes, member.shown(), there, title)


def _spot(axes: Any, picture: Array, place: tuple[float, float], title: str) -> None:
    row, column = place
    axes.imshow(picture, extent=(0, picture.shape[1], len(picture), 0), interpolation="bicubic")
    axes.add_patch(
        Rectangle((column - CELL, row - CELL), 2 * CELL, 2 * CELL, fill=False, ec="cyan")
    )
    axes.set(xlim=(column - _REACH, column + _REACH), ylim=(row + _REACH, row - _REACH))
    axes.set(xticks=[], yticks=[], facecolor="lightgrey")
    axes.set_title(title, fontsize=11, parse_math=False)
