"""The figure of `embnorm explain` against references."""

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from embnorm_cli.image.views.canvas import as_colour
from embnorm_cli.network.tokens import CELL
from embnorm_cli.parts.matches import Match, Matches
from embnorm_cli.parts.model import Comparison
from embnorm_cli.reports.display import display_image
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array
from embnorm_cli.support.text import number, printable

_REACH = 3.5 * CELL


def match_figure(title: str, scene: Scene, comparison: Comparison, matches: Matches) -> bytes:
    """A PNG of three rows: the measures, the nearest places anywhere, and the same place."""
    figure = Figure(figsize=(14, 10.5), dpi=100, layout="constrained")
    figure.suptitle(title, fontsize=14, parse_math=False, wrap=True)
    headings = (
        "What each distance adds to the score, on one scale",
        "The spot, and the places most like it anywhere in the other images",
        "The spot, and the same place in the images that are most like it there",
    )
    rows: Any = figure.subfigures(3, 1, hspace=0.04)
    for row, heading in zip(rows, headings, strict=True):
        row.suptitle(heading, x=0.01, ha="left", fontweight="bold")
    _measures(rows[0], scene, matches)
    own = np.clip(as_colour(comparison.staged.pixels), 0, 1)
    for row, found in zip(rows[1:], (matches.anywhere, matches.in_place), strict=True):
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
