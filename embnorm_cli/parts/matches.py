"""Why a spot scores as it does against references: the measures, and its nearest places."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from embnorm_cli.network.tokens import CELL
from embnorm_cli.parts.bank import Bank, Member
from embnorm_cli.parts.distances import Maps, nearest
from embnorm_cli.parts.model import Comparison
from embnorm_cli.parts.registration.planes import mapped
from embnorm_cli.parts.tolerance import parts
from embnorm_cli.support.arrays import Floats
from embnorm_cli.support.text import number

_SHOWN = 4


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


def matches_at(
    point: tuple[int, int], comparison: Comparison, bank: Bank, scored: Maps | None = None
) -> Matches:
    """The evidence for one pixel. `scored` are its distances, if not the bank's nearest."""
    place = place_on_copy(point, comparison, bank)
    added = parts(
        scored or nearest(comparison.distances, bank.recipe.measures), bank.tolerances, bank.recipe
    )
    here = np.array([one[_cell(place, CELL // 2)] for one in added], float)
    cell = _cell(place, CELL)
    token = comparison.look.tokens[cell].astype(np.float32)
    apart = [
        np.square(member.look.tokens - token).sum(axis=2) * bank.axes.step**2
        for member in bank.members
    ]
    anywhere = [
        Match(member, ((row + 0.5) * CELL, (column + 0.5) * CELL), float(grid[row, column]))
        for member, grid in zip(bank.members, apart, strict=True)
        for row, column in [divmod(int(grid.argmin()), grid.shape[1])]
    ]
    in_place = [
        Match(bank.members[i], place, float(apart[i][cell]))
        for i in most_alike_at(place, comparison)[:_SHOWN]
    ]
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


def most_alike_at(place: tuple[float, float], comparison: Comparison) -> list[int]:
    """The references, by how like the image they are around this very place."""
    return list(
        map(int, np.argsort(comparison.distances[1][:, *_cell(place, CELL)], kind="stable"))
    )


def match_fields(matches: Matches, bank: Bank) -> dict[str, Any]:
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


def match_conclusion(matches: Matches, threshold: float | None) -> str:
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
