"""From a heatmap to a threshold, a mask and a list of regions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from embnorm_cli.support.arrays import Floats, Integers, Mask, block_maxima, odd

# Something stands out if it scores so many medians. Clean textures and most noise stay below.
STANDS_OUT = 4.5
# Beside something stronger it must also get this far from the median to the peak, in logarithms.
OF_THE_PEAK = 2 / 3
# The pieces of one finding are within so many steps, of which a side has so many.
_NEAR, _STEPS = 5, 128
_SAMPLE, _BLOCK = 1 << 18, 4
_TOUCHING = np.ones((3, 3), bool)


@dataclass(frozen=True)
class Region:
    """A connected part of the mask.

    row, col : its hottest pixel.
    bbox : top, left, bottom, right; the ends are excluded.
    area : its number of pixels.
    score : the heatmap at its hottest pixel.
    """

    row: int
    col: int
    bbox: tuple[int, int, int, int]
    area: int
    score: float


def scaled(region: Region, step: int, shape: tuple[int, int]) -> Region:
    """A region of blocks of `step` pixels, in the pixels of an image of `shape`."""
    centre = np.multiply((region.row, region.col), step) + step // 2
    row, col = np.minimum(centre, np.subtract(shape, 1)).tolist()
    top, left, bottom, right = np.minimum(np.multiply(region.bbox, step), shape * 2).tolist()
    return Region(row, col, (top, left, bottom, right), region.area * step**2, region.score)


def median_of(heatmap: Floats) -> float:
    """Of a sample of the valid pixels."""
    sample = heatmap.ravel()[:: odd(1 + heatmap.size // _SAMPLE)]
    return float(np.nanmedian(heatmap if np.isnan(sample).all() else sample))


def least_to_stand_out(heatmap: Floats, peak: float, medians: float) -> float:
    """The heat that a finding exceeds, in any unit. The rest of a quantile's mask is its tail."""
    median = max(median_of(heatmap), 1e-9 * peak, 1e-30)
    return median * max(medians, float((peak / median) ** OF_THE_PEAK))


def side_on_screen(shape: Sequence[int]) -> int:
    """How many pixels of a picture's length are seen at once. A long strip is scrolled."""
    return min(max(shape[:2]), 3 * min(shape[:2]))


def joined_findings(regions: Sequence[Region], ranks: Integers) -> list[int]:
    """For each of the first regions, the number of the strongest one that it is a piece of."""
    step = max(1, side_on_screen(ranks.shape) // _STEPS)
    pieces = block_maxima((ranks > 0) & (ranks <= len(regions)), step)
    groups, first = label_connected(ndimage.maximum_filter(pieces, _NEAR)), dict[int, int]()
    return [
        first.setdefault(groups[one.row // step, one.col // step], number)
        for number, one in enumerate(regions, 1)
    ]


def next_peak(heatmap: Floats, labels: Integers, findings: Sequence[int]) -> float | None:
    """The highest peak outside the first finding, if there is one."""
    own = np.zeros(len(findings) + 2, bool)
    own[1:-1] = np.equal(findings, 1)
    heat = np.nan_to_num(block_maxima(heatmap, _BLOCK))
    first = own.take(block_maxima(labels, _BLOCK), mode="clip")
    peaks = (heat == ndimage.maximum_filter(heat, 3)) & ~first
    return float(heat[peaks].max(initial=0)) or None


def quantile_threshold(heatmap: Floats, quantile: float) -> float:
    """The quantile of the valid pixels, as a value of the heatmap's own type."""
    values = heatmap[~np.isnan(heatmap)]
    return float(heatmap.dtype.type(np.quantile(values, quantile, overwrite_input=True)))


def above(heatmap: Floats, threshold: float) -> Mask:
    """Compared in float64, as the score is, so that mask and verdict cannot disagree."""
    return np.greater(heatmap, np.float64(threshold))


def label_connected(mask: Mask) -> Integers:
    """Number the parts of `mask`. Pixels that touch at a corner belong together."""
    return np.asarray(ndimage.label(mask, _TOUCHING)[0])


def rank_regions(heatmap: Floats, labels: Integers, min_area: int) -> tuple[list[Region], Integers]:
    """The regions of at least `min_area` pixels, strongest first, and `labels` in that order."""
    places = np.flatnonzero(labels != 0)
    owner, heat = labels.take(places) - 1, heatmap.take(places)
    area = np.bincount(owner)
    score = np.full(len(area), -np.inf, heat.dtype)  # Of another type, `at` is ten times slower.
    np.maximum.at(score, owner, heat)
    # Of several equally hot pixels, the peak is the one nearest to their middle.
    top = heat == score[owner]
    (rows, columns), owner = np.divmod(places[top], labels.shape[1]), owner[top]
    offsets = [x - (np.bincount(owner, x) / np.bincount(owner))[owner] for x in (rows, columns)]
    order = np.lexsort((np.hypot(*offsets), owner))
    peak = order[np.unique(owner[order], return_index=True)[1]]

    kept = [i for i in np.lexsort((-area, -score)) if area[i] >= min_area]
    boxes = [(y.start, x.start, y.stop, x.stop) for y, x in ndimage.find_objects(labels)]
    regions = [
        Region(int(rows[peak[i]]), int(columns[peak[i]]), boxes[i], int(area[i]), float(score[i]))
        for i in kept
    ]
    rank: Integers = np.zeros(len(area) + 1, np.uint16 if len(kept) < 2**16 else np.uint32)
    rank[np.array(kept, int) + 1] = np.arange(1, len(kept) + 1)
    return regions, rank[labels]
