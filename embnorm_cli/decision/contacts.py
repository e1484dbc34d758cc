"""Find one peak of the heatmap for each object, independent of the mask's threshold."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from embnorm_cli.decision.regions import label_connected
from embnorm_cli.support.arrays import Floats, Mask, block_maxima, odd

# A peak is at least this many times the median.
_LEAST = 2
# Two levels of heat, as shares of the way from the median up to a peak on a logarithmic scale.
# A peak's ground is the connected area above GROUND. A peak is separate from a hotter one only
# if the heat between them falls below DIP.
GROUND, DIP = 0.45, 0.8
# Clutter is the heat that so many other pixels reach, within so many rows and columns of a peak.
_CLUTTER, _ALONG, _ACROSS = 1500, 512, 16
# Clutter divides a score by at most this, since a large object's own heat counts as clutter.
_MOST_LESS = 8
_BLOCK, _FIRST_REACH, _FARTHEST, _MARGIN = 4, 48, 768, 4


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


def peaks(heatmap: Floats, above: float | None = None) -> Iterator[Peak]:
    """The peaks, hottest first. A weaker peak within a hotter one's warm area is skipped."""
    sample = heatmap.ravel()[:: odd(1 + heatmap.size // 1_000_000)]
    sample = sample[~np.isnan(sample)]
    usual = max(
        float(np.median(sample)) if sample.size else 1, 1e-6 * float(np.nanmax(heatmap)), 1e-30
    )
    blocks = np.nan_to_num(block_maxima(heatmap, _BLOCK))
    tops = (blocks == ndimage.maximum_filter(blocks, 3)) & (
        blocks > np.float64(above or _LEAST * usual)
    )
    taken = np.zeros(heatmap.shape, bool)
    for top, left in (
        _BLOCK * np.argwhere(tops)[np.argsort(-blocks[tops], kind="stable")]
    ).tolist():
        block = heatmap[top : top + _BLOCK, left : left + _BLOCK]
        down, across = divmod(int(np.nanargmax(block)), block.shape[1])
        row, column = top + down, left + across
        if taken[row, column]:
            continue
        score = float(heatmap[row, column])
        floor = min(usual, score / _LEAST)
        ground_level, dip_level = (floor * (score / floor) ** share for share in (GROUND, DIP))
        where, ground = _connected(heatmap, (row, column), ground_level)
        core = _part_at(heatmap[where] >= dip_level, where, (row, column))
        if heatmap[where][core].max() > score:  # A shoulder of something stronger.
            taken[where] |= core
            continue
        own = _part_at(ground & ~taken[where], where, (row, column))
        taken[where] |= ndimage.maximum_filter(own, 2 * _MARGIN + 1)
        yield Peak(row, column, score, usual, where, own, core & own)


def against_clutter(heatmap: Floats, peak: Peak, shape: Mask) -> float:
    """The peak's score, less if the heat up and down its column is high beyond its own `shape`.

    On sonar, false echoes and ledges stay at one range, and so run along a column.
    """
    top, left = max(peak.row - _ALONG, 0), max(peak.col - _ACROSS, 0)
    strip = heatmap[top : peak.row + _ALONG, left : peak.col + _ACROSS].copy()
    own = np.argwhere(shape | peak.core) + np.subtract([s.start for s in peak.where], (top, left))
    strip[tuple(own[((own >= 0) & (own < strip.shape)).all(axis=1)].T)] = np.nan
    others = strip[~np.isnan(strip)]
    if others.size < _CLUTTER:
        return peak.score
    clutter = float(np.partition(others, -_CLUTTER)[-_CLUTTER])
    return peak.score / min(max(clutter / (_LEAST * peak.usual), 1), _MOST_LESS)


def _connected(
    heatmap: Floats, peak: tuple[int, int], level: float
) -> tuple[tuple[slice, slice], Mask]:
    """What is at `level` and joined to the peak, in a box that leaves room around it."""
    reach = _FIRST_REACH
    while True:
        rows, columns = (slice(max(at - reach, 0), at + reach + 1) for at in peak)
        part = _part_at(heatmap[rows, columns] >= level, (rows, columns), peak)
        inside = np.argwhere(part) + np.array([rows.start, columns.start])
        if np.abs(inside - peak).max() < 0.8 * reach or reach >= _FARTHEST:
            return (rows, columns), part
        reach *= 2


def _part_at(mask: Mask, where: tuple[slice, slice], peak: tuple[int, int]) -> Mask:
    labels = label_connected(mask)
    return np.asarray(labels == labels[peak[0] - where[0].start, peak[1] - where[1].start])
