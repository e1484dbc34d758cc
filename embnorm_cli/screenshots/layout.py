"""Lay the baseline on a screenshot, and say what has moved, grown or shrunk."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from PIL import Image

from embnorm_cli.screenshots.differences import grey
from embnorm_cli.screenshots.recipe import PageRecipe
from embnorm_cli.screenshots.rows import Run, row_runs, sources
from embnorm_cli.support.arrays import Array, Integers, Mask
from embnorm_cli.support.text import plural

# A page has moved sideways if that leaves under this share of the difference in its columns.
_MOVED = 0.25
# Two sizes are in one ratio to within so many pixels, if small copies then correlate so well.
_ROUNDING, _ALIKE, _SMALL = 2, 0.8, 64


class Edit(NamedTuple):
    """So many `rows` were inserted at the row `at` of the screenshot; if negative, removed."""

    at: int
    rows: int

    def __str__(self) -> str:
        verb = "inserted" if self.rows > 0 else "removed"
        return f"{plural(abs(self.rows), 'row')} {verb} at {self.at}"


class Layout(NamedTuple):
    """How a screenshot lies on its baseline.

    down, right : how far its content has moved as a whole.
    rows : for each row of the screenshot, and for any that only the baseline has below them, the
        baseline's row.
    """

    down: int
    right: int
    edits: list[Edit]
    rows: Integers

    def laid(self, old: Array, width: int) -> Array:
        """Any array of the baseline's size, in the screenshot's places. Its edge goes on beyond."""
        rows = old.take(self.rows, 0)
        if not self.right and width == old.shape[1]:
            return rows
        return rows.take(np.arange(width) - self.right, 1, mode="clip")


def layout_of(new: Array, old: Array, recipe: PageRecipe) -> Layout:
    """Of two 8-bit colour pictures."""
    ours, theirs = grey(new), grey(old)
    right = _sideways(ours, theirs, recipe.margin)
    theirs = theirs.take(np.arange(ours.shape[1]) - right, 1, mode="clip")
    runs = row_runs(ours, theirs, recipe.aligning)
    first, last = runs[0], runs[-1]
    edits = [Edit(a.stop, b.offset - a.offset) for a, b in pairwise(runs) if a.offset != b.offset]
    down = first.offset
    if abs(down) > recipe.margin:
        edits, down = [Edit(0, down), *edits], 0
    # What a smaller page lacks at its end must be looked at too, unless it was pushed out.
    lost = len(old) + last.offset - len(new)
    height = len(new) + (min(max(lost, 0), recipe.margin) if len(new) < len(old) else 0)
    rows = sources([*runs[:-1], Run(last.start, height, last.offset)], height)
    # A row that is not in the baseline is compared with the next one that is.
    known = np.flatnonzero(rows >= 0)
    rows = rows[known[np.minimum(np.searchsorted(known, np.arange(height)), len(known) - 1)]]
    return Layout(down, right, edits, np.minimum(rows, len(old) - 1))


def pixel_ratio(new: Array, old: Array) -> float | None:
    """How many times larger the screenshot shows the same picture, if it does."""
    ratio = new.shape[1] / old.shape[1]
    if 0.9 < ratio < 1.1 or abs(len(new) - ratio * len(old)) > _ROUNDING * max(ratio, 1):
        return None
    small = [
        np.asarray(Image.fromarray(grey(one)).resize((_SMALL, _SMALL), Image.Resampling.BOX), float)
        for one in (new, old)
    ]
    first, second = (one - one.mean() for one in small)
    alike = np.vdot(first, second) > _ALIKE * np.linalg.norm(first) * np.linalg.norm(second)
    return ratio if alike else None


def movements(layout: Layout, new: Array, old: Array) -> list[str]:
    """Of the page as a whole, in words. Rows that were inserted make it taller without saying."""
    taller = len(new) - len(old)
    taller = 0 if taller == sum(edit.rows for edit in layout.edits) else taller
    changes = (
        (layout.right, "moved {} px right", "moved {} px left"),
        (layout.down, "moved {} px down", "moved {} px up"),
        (new.shape[1] - old.shape[1], "{} px wider", "{} px narrower"),
        (taller, "{} px taller", "{} px shorter"),
    )
    return [(more if by > 0 else less).format(abs(by)) for by, more, less in changes if by]


def layout_findings(new: Array, old: Array, layout: Layout, edits: list[Edit], margin: int) -> Mask:
    """The pixels of the screenshot that these edits mark, and margins that change by more."""
    found = np.zeros(new.shape[:2], bool)
    for at, count in edits:
        # Inserted rows as far as they hold anything, or the line where rows are gone.
        rows = slice(at, at + count) if count > 0 else slice(max(at - 1, 0), at + 1)
        varied = np.flatnonzero((new[rows] != new[max(at - 1, 0)]).any(axis=(0, 2)))
        found[
            rows, slice(varied[0], varied[-1] + 1) if count > 0 and varied.size else slice(None)
        ] = True
    moved = layout.down + sum(edit.rows for edit in layout.edits)
    taller, wider = len(new) - len(old), new.shape[1] - old.shape[1]
    if min(abs(taller), abs(taller - moved)) > margin:
        found[-max(taller - moved, 1) :] = True
    if abs(wider) > margin:
        found[:, -max(wider - layout.right, 1) :] = True
    if abs(layout.right) > margin:
        found[:, : max(layout.right, 1)] = True
    return found


def _sideways(ours: Array, theirs: Array, margin: int) -> int:
    """By the edges that each column holds, which inserted rows hardly change."""
    first, second = (
        np.abs(np.diff(one[:: 1 + len(one) // 2000].astype(np.int16), axis=1)).mean(axis=0)
        for one in (ours, theirs)
    )
    grown, length = len(first) - len(second), max(len(first), len(second))
    far = 10 * margin + abs(grown)
    first, second = (
        np.pad(first, (far, far + length - len(first))),
        np.pad(second, (far, far + length - len(second))),
    )
    shifts = sorted(range(-far, far + 1), key=abs)
    errors = [np.abs(first - np.roll(second, shift)).sum() for shift in shifts]
    best = int(np.argmin(errors))
    return shifts[best] if errors[best] < _MOVED * errors[0] else 0
