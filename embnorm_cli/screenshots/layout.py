"""Lay the baseline on a screenshot, and say what has moved, grown or shrunk.

Rows are aligned as a text diff aligns lines. Nothing is rescaled.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image
from scipy import ndimage

from embnorm_cli.screenshots.differences import grey
from embnorm_cli.support.arrays import Array, Floats, Integers, Mask
from embnorm_cli.support.text import plural

# A page has moved sideways if that leaves under this share of the difference in its columns.
_MOVED = 0.25
# Two sizes are in one ratio to within so many pixels, if small copies then correlate so well.
_ROUNDING, _ALIKE, _SMALL = 2, 0.8, 64
# So many pixels of blank margin, more or less, are tolerated.
MARGIN = 20
# So many rows may come or go within a page, if it renders differently and if it does not.
DRIFT, STEADY_DRIFT = 4, 1
# A row is described by its mean brightness and its ink in strips of so many columns.
_STRIP = 32
# Blocks of so many rows are sought up to so many rows from their place.
_BLOCK, _FARTHEST = 32, 2000
# At most so many blocks are sought, and so many offsets are kept.
_SEARCHES, _OFFSETS = 24, 8
# Of a block's ink, this share may differ where it is only rendered differently.
_NOISE = 0.3
# An edit costs so much, and a row in it so much of its ink.
_EDIT, _GAP = 0.5, 0.7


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


def layout_of(new: Array, old: Array) -> Layout:
    """Of two 8-bit colour pictures."""
    ours, theirs = grey(new), grey(old)
    right = _sideways(ours, theirs)
    theirs = theirs.take(np.arange(ours.shape[1]) - right, 1, mode="clip")
    runs = row_runs(ours, theirs)
    first, last = runs[0], runs[-1]
    edits = [Edit(a.stop, b.offset - a.offset) for a, b in pairwise(runs) if a.offset != b.offset]
    down = first.offset
    if abs(down) > MARGIN:
        edits, down = [Edit(0, down), *edits], 0
    # What a smaller page lacks at its end must be looked at too, unless it was pushed out.
    lost = len(old) + last.offset - len(new)
    height = len(new) + (min(max(lost, 0), MARGIN) if len(new) < len(old) else 0)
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


def layout_findings(new: Array, old: Array, layout: Layout, edits: list[Edit]) -> Mask:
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
    if min(abs(taller), abs(taller - moved)) > MARGIN:
        found[-max(taller - moved, 1) :] = True
    if abs(wider) > MARGIN:
        found[:, -max(wider - layout.right, 1) :] = True
    if abs(layout.right) > MARGIN:
        found[:, : max(layout.right, 1)] = True
    return found


def _sideways(ours: Array, theirs: Array) -> int:
    """By the edges that each column holds, which inserted rows hardly change."""
    first, second = (
        np.abs(np.diff(one[:: 1 + len(one) // 2000].astype(np.int16), axis=1)).mean(axis=0)
        for one in (ours, theirs)
    )
    grown, length = len(first) - len(second), max(len(first), len(second))
    far = 10 * MARGIN + abs(grown)
    first = np.pad(first, (far, far + length - len(first)))
    second = np.pad(second, (far, far + length - len(second)))
    shifts = sorted(range(-far, far + 1), key=abs)
    rolled = sliding_window_view(np.tile(second, 2), len(second))
    errors = np.abs(first - rolled[-np.array(shifts) % len(second)]).sum(axis=1)
    best = int(np.argmin(errors))
    return shifts[best] if errors[best] < _MOVED * errors[0] else 0


class Run(NamedTuple):
    """The rows from `start` up to `stop` of the new page lay `offset` rows higher in the old."""

    start: int
    stop: int
    offset: int


def row_runs(new: Array, old: Array) -> list[Run]:
    """In order, for two grey pages of one width. Rows between the runs were inserted or removed."""
    ours, theirs = (_described(page) for page in (new, old))
    offsets = _offsets(ours, theirs)
    if offsets == [0]:
        return [Run(0, min(len(new), len(old)), 0)]
    return _cheapest(ours, theirs, offsets)


def sources(runs: list[Run], height: int) -> Integers:
    """For each row of the new page, its row in the old one, or −1."""
    rows = np.full(height, -1)
    for start, stop, offset in runs:
        rows[start:stop] = np.arange(start, stop) - offset
    return rows


def _described(page: Array) -> Floats:
    """(rows, values). Ink is how far the brightness lies from that of the rows around."""
    starts = np.arange(0, page.shape[1], _STRIP)
    sums = np.add.reduceat(page, starts, axis=1, dtype=np.uint16)
    means = sums.astype(np.float32) / np.float32(255 * _STRIP)
    # A glyph may drift into the next strip, or be drawn half a row lower.
    return np.asarray(ndimage.gaussian_filter(means, (0.7, 0.5), mode="nearest"))


def _ink(rows: Floats) -> Floats:
    return np.asarray(np.abs(rows - ndimage.uniform_filter1d(rows, 15, axis=0)).sum(axis=1))


def _costs(ours: Floats, theirs: Floats, offset: int) -> Floats:
    """Of each new row at this offset; infinite where the old page has none."""
    costs = np.full(len(ours), np.inf)
    start, stop = max(offset, 0), min(len(ours), len(theirs) + offset)
    if start < stop:
        costs[start:stop] = np.abs(ours[start:stop] - theirs[start - offset : stop - offset]).sum(1)
    return costs


def _offsets(ours: Floats, theirs: Floats) -> list[int]:
    """Those that explain some block of rows clearly better than the ones before them."""
    block = min(_BLOCK, len(ours), len(theirs))
    starts = np.arange(0, len(ours) - block + 1, max(block // 2, 1))

    def by_block(values: Floats) -> Floats:
        return np.asarray(sliding_window_view(values, block)[starts].sum(axis=1))

    ink = by_block(_ink(ours))
    offsets = list(dict.fromkeys((0, len(ours) - len(theirs))))
    best = np.min([by_block(_costs(ours, theirs, one)) for one in offsets], axis=0)
    untried = ink > _EDIT
    for _ in range(_SEARCHES):
        open_ = np.flatnonzero(untried & (best > _NOISE * ink))
        if not open_.size or len(offsets) >= _OFFSETS:
            break
        # Taken from the middle, since the first of them are likely the inserted rows themselves.
        untried[chosen := open_[len(open_) // 2]] = False
        start = int(starts[chosen])
        first = min(max(start - _FARTHEST, 0), len(theirs) - block)
        near = theirs[first : start + _FARTHEST + block]
        count = len(near) - block + 1
        found = sum(np.abs(near[i : i + count] - ours[start + i]).sum(axis=1) for i in range(block))
        tried = start - first - np.arange(count)
        # Of the equal rows of a table, the nearest is taken.
        offset = int(tried[np.argmin(found + 1e-5 * ink[chosen] * np.abs(tried))])
        costs = by_block(_costs(ours, theirs, offset))
        if costs[chosen] < best[chosen] / 2:
            offsets.append(offset)
            best = np.minimum(best, costs)
    return offsets


def _cheapest(ours: Floats, theirs: Floats, offsets: list[int]) -> list[Run]:
    """The cheapest way down both pages. Each round allows one more edit."""
    height, rows = len(ours), np.arange(len(ours) + 1)
    inserted, removed = (np.r_[0, np.cumsum(_GAP * _ink(one))] for one in (ours, theirs))
    sums = [np.r_[0, np.cumsum(np.nan_to_num(_costs(ours, theirs, o), posinf=0))] for o in offsets]
    inside = [(rows - offset >= 0) & (rows - offset <= len(theirs)) for offset in offsets]

    def along(state: int, entry: Floats) -> tuple[Floats, Integers]:
        """The least cost of reaching each row at this offset, and the row at which it came in."""
        less = np.where(inside[state], entry - sums[state], np.inf)
        least = np.minimum.accumulate(less)
        # Of equal costs the last counts, so that an edit lies as far down as it can.
        came = np.maximum.accumulate(np.where(less <= least + 1e-9, rows, 0))
        return np.where(inside[state], least + sums[state], np.inf), came

    def jump(costs: Floats, before: int, after: int) -> Floats:
        """The same costs after an edit from one offset to another."""
        if (step := after - before) > 0:
            moved = np.full(height + 1, np.inf)
            moved[step:] = (costs - inserted)[: max(height + 1 - step, 0)] + inserted[step:]
            return np.asarray(moved + _EDIT)
        ends = (np.clip(rows - offset, 0, len(theirs)) for offset in (after, before))
        return np.asarray(costs + np.subtract(*(removed[end] for end in ends)) + _EDIT)

    layers = [{0: (*along(0, np.where(rows == 0, 0, np.inf)), np.zeros_like(rows))}]
    for _ in range(2 * len(offsets)):
        layer = {}
        for state, offset in enumerate(offsets):
            if others := [other for other in layers[-1] if other != state]:
                entries = np.array([jump(layers[-1][o][0], offsets[o], offset) for o in others])
                layer[state] = (
                    *along(state, entries.min(axis=0)),
                    np.take(others, entries.argmin(0)),
                )
        layers.append(layer)

    def total(end: tuple[int, int]) -> float:
        """What is left of either page when the other ends counts as a gap, but as no edit."""
        offset = offsets[end[1]]
        row = max(min(height, len(theirs) + offset), 0)
        rest = inserted[-1] - inserted[row] + removed[-1] - removed[min(row - offset, len(theirs))]
        return round(float(layers[end[0]][end[1]][0][row] + rest), 6)

    depth, state = min(((d, s) for d, layer in enumerate(layers) for s in layer), key=total)
    runs, row = [], min(height, len(theirs) + offsets[state])
    for layer in layers[depth::-1]:
        _, came, previous = layer[state]
        start, offset = int(came[row]), offsets[state]
        runs.append(Run(start, row, offset))
        state = int(previous[start])
        row = start - max(offset - offsets[state], 0)
    return [run for run in runs[::-1] if run.start < run.stop] or [
        Run(0, min(height, len(theirs)), 0)
    ]
