"""Align the rows of two pages, as a text diff aligns lines. Nothing is rescaled."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from embnorm_cli.support.arrays import Array, Floats, Integers


class Aligning(NamedTuple):
    """The constants of the alignment.

    strip : a row is described by its mean brightness and its ink in strips of so many columns.
    block, farthest : blocks of so many rows are sought up to so many rows from their place.
    searches, offsets : at most so many blocks are sought, and so many offsets are kept.
    noise : of a block's ink, this share may differ where it is only rendered differently.
    edit, gap : an edit costs so much, and a row in it so much of its ink.
    """

    strip: int
    block: int
    farthest: int
    searches: int
    offsets: int
    noise: float
    edit: float
    gap: float


class Run(NamedTuple):
    """The rows from `start` up to `stop` of the new page lay `offset` rows higher in the old."""

    start: int
    stop: int
    offset: int


def row_runs(new: Array, old: Array, rule: Aligning) -> list[Run]:
    """In order, for two grey pages of one width. Rows between the runs were inserted or removed."""
    ours, theirs = (_described(page, rule.strip) for page in (new, old))
    offsets = _offsets(ours, theirs, rule)
    if offsets == [0]:
        return [Run(0, min(len(new), len(old)), 0)]
    return _cheapest(ours, theirs, offsets, rule)


def sources(runs: list[Run], height: int) -> Integers:
    """For each row of the new page, its row in the old one, or −1."""
    rows = np.full(height, -1)
    for start, stop, offset in runs:
        rows[start:stop] = np.arange(start, stop) - offset
    return rows


def _described(page: Array, strip: int) -> Floats:
    """(rows, values). Ink is how far the brightness lies from that of the rows around."""
    starts = np.arange(0, page.shape[1], strip)
    means = np.add.reduceat(page, starts, axis=1, dtype=np.float32) / np.float32(255 * strip)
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


def _offsets(ours: Floats, theirs: Floats, rule: Aligning) -> list[int]:
    """Those that explain some block of rows clearly better than the ones before them."""
    block = min(rule.block, len(ours), len(theirs))
    starts = np.arange(0, len(ours) - block + 1, max(block // 2, 1))

    def by_block(values: Floats) -> Floats:
        return np.asarray(sliding_window_view(values, block)[starts].sum(axis=1))

    ink = by_block(_ink(ours))
    offsets = list(dict.fromkeys((0, len(ours) - len(theirs))))
    best = np.min([by_block(_costs(ours, theirs, one)) for one in offsets], axis=0)
    untried = ink > rule.edit
    for _ in range(rule.searches):
        open_ = np.flatnonzero(untried & (best > rule.noise * ink))
        if not open_.size or len(offsets) >= rule.offsets:
            break
        # Taken from the middle, since the first of them are likely the inserted rows themselves.
        untried[chosen := open_[len(open_) // 2]] = False
        start = int(starts[chosen])
        first = min(max(start - rule.farthest, 0), len(theirs) - block)
        near = theirs[first : start + rule.farthest + block]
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


def _cheapest(ours: Floats, theirs: Floats, offsets: list[int], rule: Aligning) -> list[Run]:
    """The cheapest way down both pages. Each round allows one more edit."""
    height, rows = len(ours), np.arange(len(ours) + 1)
    inserted, removed = (np.r_[0, np.cumsum(rule.gap * _ink(one))] for one in (ours, theirs))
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
            return np.asarray(moved + rule.edit)
        ends = (np.clip(rows - offset, 0, len(theirs)) for offset in (after, before))
        return np.asarray(costs + np.subtract(*(removed[end] for end in ends)) + rule.edit)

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
