"""From a heatmap to a threshold, a mask and a list of regions."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from embnorm_cli.support.arrays import Floats, Integers, Mask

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
    row, col = np.minimum(
        np.multiply((region.row, region.col), step) + step // 2, np.subtract(shape, 1)
    ).tolist()
    top, left, bottom, right = np.minimum(np.multiply(region.bbox, step), shape * 2).tolist()
    return Region(row, col, (top, left, bottom, right), region.area * step**2, region.score)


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
    rows, columns = np.nonzero(labels)
    owner, heat = labels[rows, columns] - 1, heatmap[rows, columns]
    area = np.bincount(owner)
    score = np.full(len(area), -np.inf)
    np.maximum.at(score, owner, heat)
    # Of several equally hot pixels, the peak is the one nearest to their middle.
    top = heat == score[owner]
    rows, columns, owner = rows[top], columns[top], owner[top]
    offsets = [x - (np.bincount(owner, x) / np.bincount(owner))[owner] for x in (rows, columns)]
    order = np.lexsort((np.hypot(*offsets), owner))
    peak = order[np.unique(owner[order], return_index=True)[1]]

    kept = [i for i in np.lexsort((-area, -score)) if area[i] >= min_area]
    boxes = ndimage.find_objects(labels)
    regions = [
        Region(
            int(rows[peak[i]]),
            int(columns[peak[i]]),
            (boxes[i][0].start, boxes[i][1].start, boxes[i][0].stop, boxes[i][1].stop),
            int(area[i]),
            float(score[i]),
        )
        for i in kept
    ]
    rank: Integers = np.zeros(len(area) + 1, np.uint16 if len(kept) < 2**16 else np.uint32)
    rank[np.array(kept, int) + 1] = np.arange(1, len(kept) + 1)
    return regions, rank[labels]
