"""Find one peak of the heatmap for each object, independent of the mask's threshold."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from embnorm_cli.findings.regions import label_connected
from embnorm_cli.support.arrays import Floats, Mask, block_maxima, odd

# A peak is at least this many times the median.
_LEAST = 2
# Two levels of heat, as shares of the way from the median up to a peak on a logarithmic scale.
# A peak's ground is the connected area above _GROUND. A peak is separate from a hotter one only
# if the heat between them falls below _DIP.
_GROUND, _DIP = 0.45, 0.8
# Clutter is the heat that so many other pixels reach, within so many rows and columns of a peak.
_CLUTTER, _ALONG, _ACROSS = 1500, 512, 16
# Clutter divides a score by at most this, since a long object's own heat counts as clutter.
_MOST_LESS = 8
# Clutter and streaks are thinner than this many pixels. The heat along a wreck is its own.
THICK = 64
_BLOCK, _FIRST_REACH, _FARTHEST, MARGIN = 4, 48, 768, 4


class Peak(NamedTuple):
    """`ground` marks the warm area around the peak in the box `where`, `core` its hotter part.

    usual : the heatmap's median.
    """

    row: int
    col: int
    score: float
    usual: float
    where: tuple[slice, slice]
    ground: Mask
    core: Mask

    @property
    def thickness(self) -> int:
        """The shorter side of the box around its core."""
        return int(min(self.core.any(axis).sum() for axis in (0, 1)))


def peaks(
    heatmap: Floats,
    above: float | None = None,
    beside: Callable[[int, int, float], Peak | None] | None = None,
) -> Iterator[Peak]:
    """The peaks, hottest first.

    One in a hotter one's warm area is skipped, unless `beside(row, column, usual)` gives it.
    """
    sample = heatmap.ravel()[:: odd(1 + heatmap.size // 1_000_000)]
    sample = sample[~np.isnan(sample)]
    median = float(np.median(sample)) if sample.size else 1
    usual = max(median, 1e-6 * float(np.nanmax(heatmap)), 1e-30)
    blocks = np.nan_to_num(block_maxima(heatmap, _BLOCK))
    hot = blocks > np.float64(above or _LEAST * usual)
    tops = hot & (blocks == ndimage.maximum_filter(blocks, 3))
    taken = np.zeros(heatmap.shape, bool)
    corners = _BLOCK * np.argwhere(tops)[np.argsort(-blocks[tops], kind="stable")]
    for top, left in corners.tolist():
        block = heatmap[top : top + _BLOCK, left : left + _BLOCK]
        down, across = divmod(int(np.nanargmax(block)), block.shape[1])
        row, column = top + down, left + across
        score = float(heatmap[row, column])
        floor = min(usual, score / _LEAST)
        ground_level, dip_level = (floor * (score / floor) ** share for share in (_GROUND, _DIP))
        if not taken[row, column]:
            near, core = connected(heatmap, (row, column), dip_level, score)
            if (heatmap[near][core] > score).any():  # A shoulder of something stronger.
                taken[near] |= core
        if taken[row, column]:
            if beside and (peak := beside(row, column, usual)):
                yield peak
            continue
        where, own = connected(heatmap, (row, column), ground_level, taken=taken)
        taken[where] |= grown(own, MARGIN)
        core = _part_at(own & (heatmap[where] >= dip_level), where, (row, column))
        yield Peak(row, column, score, usual, where, own, core)


def grown(mask: Mask, reach: int) -> Mask:
    """`mask` and all within `reach` rows and columns of it. A maximum filter is slower."""
    wide = mask.copy()
    for view in (wide, wide.T):
        done = 0
        while done < reach:
            step = min(done + 1, reach - done)
            view[step:] |= view[:-step]
            view[:-step] |= view[step:]
            done += step
    return wide


def against_clutter(heatmap: Floats, peak: Peak, shape: Mask) -> float:
    """The peak's score, less if the heat up and down its column is high beyond its own `shape`.

    On sonar, false echoes and ledges stay at one range, and so run along a column.
    """
    if peak.thickness >= THICK:
        return peak.score
    top, left = max(peak.row - _ALONG, 0), max(peak.col - _ACROSS, 0)
    strip = heatmap[top : peak.row + _ALONG, left : peak.col + _ACROSS].copy()
    own = np.argwhere(shape | peak.core) + np.subtract([s.start for s in peak.where], (top, left))
    strip[tuple(own[((own >= 0) & (own < strip.shape)).all(axis=1)].T)] = np.nan
    others = strip[~np.isnan(strip)]
    if others.size < _CLUTTER:
        return peak.score
    clutter = float(np.partition(others, -_CLUTTER)[-_CLUTTER])
    return peak.score / min(max(clutter / (_LEAST * peak.usual), 1), _MOST_LESS)


def connected(
    heatmap: Floats,
    peak: tuple[int, int],
    level: float,
    ceiling: float = np.inf,
    *,
    taken: Mask | None = None,
) -> tuple[tuple[slice, slice], Mask]:
    """What is at `level`, not `taken`, and joined to the peak, in a box with room around it.

    The search ends early if it meets heat above `ceiling`.
    """
    # How far the box reaches before and after the peak, in rows and in columns.
    reach, at = np.full((2, 2), _FIRST_REACH), np.array(peak)[:, None]
    while True:
        rows, columns = (slice(max(a, 0), b + 1) for a, b in (at + reach * [-1, 1]).tolist())
        heat = heatmap[rows, columns]
        warm = heat >= level if taken is None else (heat >= level) & ~taken[rows, columns]
        part = _part_at(warm, (rows, columns), peak)
        ends = np.array([np.flatnonzero(part.any(axis))[[0, -1]] for axis in (1, 0)])
        tight = np.abs(ends + np.array([[rows.start], [columns.start]]) - at) >= 0.8 * reach
        tight &= reach < _FARTHEST
        if not tight.any() or (part & (heat > ceiling)).any():
            return (rows, columns), part
        reach[tight] *= 2


def _part_at(mask: Mask, where: tuple[slice, slice], peak: tuple[int, int]) -> Mask:
    labels = label_connected(mask)
    return np.asarray(labels == labels[peak[0] - where[0].start, peak[1] - where[1].start])
