"""Lay the baseline on a screenshot, and say what has moved, grown or shrunk.

Rows are aligned as a text diff aligns lines. Nothing is rescaled.
"""

from collections.abc import Sequence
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
# So many rows may come or go within a page that renders differently.
DRIFT = 4
# A row is described by its mean brightness in strips of so many columns.
_STRIP = 32
# Blocks of so many rows are sought up to so many rows from their place.
_BLOCK, _FARTHEST = 32, 2000
# At most so many blocks are sought, and so many offsets are kept.
_SEARCHES, _OFFSETS = 24, 8
# Of a block's ink, this share may differ where it is only rendered differently.
_NOISE = 0.3
# An edit costs so much, and a row in it so much of its ink.
_EDIT, _GAP = 0.5, 0.7


class Layout(NamedTuple):
    """How a screenshot lies on its baseline.

    taller, wider : how much larger it is.
    down, right : how far its content has moved as a whole.
    edits : (row, count). So many rows were inserted at this row of it; if negative, removed.
    rows : for each row of the screenshot, and for any that only the baseline has below them, the
        baseline's row.
    """

    taller: int
    wider: int
    down: int = 0
    right: int = 0
    edits: Sequence[tuple[int, int]] = ()
    rows: Integers = np.arange(0)

    def laid(self, old: Array, width: int) -> Array:
        """Any array of the baseline's size, in the screenshot's places. Its edge goes on beyond."""
        rows = old.take(self.rows, 0)
        if not self.right and width == old.shape[1]:
            return rows
        return rows.take(np.arange(width) - self.right, 1, mode="clip")

    def beyond(self, drift: int) -> list[tuple[int, int]]:
        """The edits of more rows than this."""
        return [(at, count) for at, count in self.edits if abs(count) > drift]

    def said(self, drift: int = DRIFT) -> list[str]:
        """In words. Rows that were inserted make the page taller without saying."""
        taller = 0 if self.taller == sum(count for _, count in self.edits) else self.taller
        whole = (
            (self.right, "moved {} px right", "moved {} px left"),
            (self.down, "moved {} px down", "moved {} px up"),
            (self.wider, "{} px wider", "{} px narrower"),
            (taller, "{} px taller", "{} px shorter"),
        )
        return [
            f"{plural(abs(count), 'row')} {'inserted' if count > 0 else 'removed'} at {at}"
            for at, count in self.beyond(drift)
        ] + [(more if by > 0 else less).format(abs(by)) for by, more, less in whole if by]

    def findings(self, new: Array, drift: int = DRIFT) -> Mask:
        """The pixels of the screenshot that its edits mark, and margins that change too much."""
        found = np.zeros(new.shape[:2], bool)
        for at, count in self.beyond(drift):
            above = max(at - 1, 0)
            if count < 0:  # The line where the rows are gone.
                found[above : at + 1] = True
                continue
            # Inserted rows, as far as they hold anything.
            (varied,) = np.nonzero((new[at : at + count] != new[above]).any(axis=(0, 2)))
            columns = slice(varied[0], varied[-1] + 1) if varied.size else slice(None)
            found[at : at + count, columns] = True
        grown = self.taller - self.down - sum(count for _, count in self.edits)
        if min(abs(self.taller), abs(grown)) > MARGIN:
            found[-max(grown, 1) :] = True
        if abs(self.wider) > MARGIN:
            found[:, -max(self.wider - self.right, 1) :] = True
        if abs(self.right) > MARGIN:
            found[:, : max(self.right, 1)] = True
        return found


class _Run(NamedTuple):
    """The rows from `start` up to `stop` of the new page lay `offset` rows higher in the old."""

    start: int
    stop: int
    offset: int


def layout_of(new: Array, old: Array) -> Layout:
    """Of two 8-bit colour pictures."""
    ours, theirs = grey(new), grey(old)
    right = _sideways(ours, theirs)
    theirs = theirs.take(np.arange(ours.shape[1]) - right, 1, mode="clip")
    runs = _cheapest(_described(ours), _described(theirs))
    edits = [(a.stop, b.offset - a.offset) for a, b in pairwise(runs) if a.offset != b.offset]
    if abs(down := runs[0].offset) > MARGIN:
        edits, down = [(0, down), *edits], 0
    # What a smaller page lacks at its end must be looked at too, unless it was pushed out.
    taller = len(new) - len(old)
    lost = min(max(runs[-1].offset - taller, 0), MARGIN) if taller < 0 else 0
    rows = np.full(len(new) + lost, len(old) - 1)
    for start, stop, offset in runs:
        rows[start:stop] = np.arange(start, stop) - offset
    rows[stop:] = np.arange(stop, len(rows)) - offset
    # A row that is not in the baseline is compared with the next one that is.
    rows = np.minimum.accumulate(rows[::-1])[::-1].clip(max=len(old) - 1)
    return Layout(taller, new.shape[1] - old.shape[1], down, right, edits, rows)


def pixel_ratio(new: Array, old: Array) -> float | None:
    """How many times larger the screenshot shows the same picture, if it does."""
    ratio = new.shape[1] / old.shape[1]
    if 0.9 < ratio < 1.1 or abs(len(new) - ratio * len(old)) > _ROUNDING * max(ratio, 1):
        return None
    greys = (Image.fromarray(grey(one)) for one in (new, old))
    small = [np.asarray(one.resize((_SMALL, _SMALL), Image.Resampling.BOX), float) for one in greys]
    first, second = (one - one.mean() for one in small)
    alike = np.vdot(first, second) > _ALIKE * np.linalg.norm(first) * np.linalg.norm(second)
    return ratio if alike else None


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


def _described(page: Array) -> Floats:
    """(rows, strips): the mean brightness."""
    starts = np.arange(0, page.shape[1], _STRIP)
    sums = np.add.reduceat(page, starts, axis=1, dtype=np.uint16)
    means = sums.astype(np.float32) / np.float32(255 * _STRIP)
    # A glyph may drift into the next strip, or be drawn half a row lower.
    return np.asarray(ndimage.gaussian_filter(means, (0.7, 0.5), mode="nearest"))


def _ink(rows: Floats) -> Floats:
    """How far each row's brightness lies from that of the rows around."""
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


def _cheapest(ours: Floats, theirs: Floats) -> list[_Run]:
    """The cheapest way down both pages. Rows between the runs were inserted or removed.

    The arrays are (offsets, rows). Each round allows one more edit.
    """
    offsets, rows = np.array(_offsets(ours, theirs)), np.arange(len(ours) + 1)
    every, old_rows = np.arange(len(offsets)), rows - offsets[:, None]
    inside = (old_rows >= 0) & (old_rows <= len(theirs))
    # The cost of leaving out all rows of both pages up to a place, and of matching them.
    inserted, removed = (np.r_[0, np.cumsum(_GAP * _ink(one))] for one in (ours, theirs))
    gaps = inserted.astype(float) + removed.take(old_rows, mode="clip")
    sums = np.nan_to_num([np.r_[0, _costs(ours, theirs, one)] for one in offsets], posinf=0)
    sums = sums.cumsum(axis=1)
    # (after, before, rows): an edit from one offset to another ends at a row, and begins at this.
    begins = rows - np.maximum(offsets[:, None] - offsets, 0)[..., None]
    possible = (begins >= 0) & (every[:, None] != every)[..., None]
    ends = np.clip(len(theirs) + offsets, 0, len(ours))
    entry, previous = np.full(gaps.shape, np.inf), np.zeros_like(old_rows)
    entry[0, 0], rounds, totals = 0, [], []
    for _ in range(1 + 2 * len(offsets)):
        less = np.where(inside, entry - sums, np.inf)
        least = np.minimum.accumulate(less, axis=1)
        # Of equal costs the last counts, so that an edit lies as far down as it can.
        came = np.maximum.accumulate(np.where(less <= least + 1e-9, rows, 0), axis=1)
        costs = np.where(inside, least + sums - gaps, np.inf)
        rounds.append((came, previous))
        # What is left of either page when the other ends counts as a gap, but as no edit.
        totals.append(costs[every, ends].round(6))
        edited = np.where(possible, costs[every[:, None], begins.clip(0)], np.inf)
        entry, previous = edited.min(axis=1) + gaps + _EDIT, edited.argmin(axis=1)
    depth, state = divmod(int(np.argmin(totals)), len(offsets))
    runs, row = [], int(ends[state])
    for came, previous in rounds[depth::-1]:
        runs.append(_Run(start := int(came[state, row]), row, int(offsets[state])))
        row, state = int(begins[state, previous[state, start], start]), previous[state, start]
    return [run for run in runs[::-1] if run.start < run.stop] or [_Run(0, int(ends[0]), 0)]
