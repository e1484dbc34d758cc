"""How a model of one page that was fitted under `baseline-v1` is applied, and nothing else."""

import numpy as np
from scipy import ndimage

from embnorm_cli.screenshots.areas import in_plain_areas
from embnorm_cli.screenshots.changes import Scored
from embnorm_cli.screenshots.differences import (
    NEAR,
    PATCH,
    STRIDE,
    Freedom,
    bands,
    grey,
    matched,
    paint,
    unequal,
)
from embnorm_cli.support.arrays import Array, Mask, block_maxima

NAME = "baseline-v1"
_STRICT = Freedom(0.6, 0, 0.1, 0.1, limit=0.18, floor=0.3, close=0, hue=0.08, tint=0, fringe=0.8)
_LOOSE = _STRICT._replace(shift=1, stretch=0.7, weight=0.3, blur=0.4, limit=0.25)
# A cell has content if its brightness spans so many levels. Cells so close are one place.
_CONTENT, _ONE_PLACE = 24, (3, 7)
# If no more places and no larger share of the content differ, the freedom is strict.
_FEW_PLACES, _FEW_CELLS = 4, 0.1
# Otherwise the limit is so many times this quantile of the scores above `_ANY`, up to the last.
_ANY, _NOISE_TIMES, _NOISE_QUANTILE, _NOISIEST = 0.02, 2.8, 0.9, 0.3


def scored(new: Array, old: Array, hidden: Mask | None, reflowed: int) -> Scored:
    """It takes many differences for another renderer, and has no evidence to give."""
    heat, content = np.zeros(new.shape[:2], np.float32), _content(new)
    changed = list(bands(unequal(new, old)))
    if not changed:
        return heat, True, None
    found = [one for band in changed for one in matched(new, old, *band, _LOOSE)]
    unlike, freedom = np.zeros_like(content), _LOOSE
    for matches in found:
        cells = tuple(((matches.corners + PATCH // 2) // STRIDE).T)
        unlike[cells] |= content[cells] & ~matches.exact
    places = ndimage.label(ndimage.maximum_filter(unlike, _ONE_PLACE))[1]
    steady = places <= _FEW_PLACES and unlike.sum() < _FEW_CELLS * content.sum()
    if places > _FEW_PLACES:
        scores = np.concatenate([one.scores for one in found])
        noise = np.quantile(np.append(scores[scores > _ANY], _ANY), _NOISE_QUANTILE)
        freedom = _LOOSE._replace(limit=np.clip(_NOISE_TIMES * noise, _LOOSE.limit, _NOISIEST))
    if steady and not reflowed:
        freedom = _STRICT._replace(reach=NEAR)
        found = [one for band in changed for one in matched(new, old, *band, freedom)]
    for one in found:
        paint(heat, one, freedom)
    for rows, _ in changed:
        np.maximum(heat[rows], in_plain_areas(new[rows], old[rows]), out=heat[rows])
    return heat, bool(steady), None


def _content(picture: Array) -> Mask:
    """For each cell, whether an edge runs through it."""
    levels = grey(picture).astype(np.int16)
    edges = np.zeros(levels.shape, bool)
    edges[1:] = np.abs(levels[1:] - levels[:-1]) > _CONTENT
    edges[:, 1:] |= np.abs(levels[:, 1:] - levels[:, :-1]) > _CONTENT
    return block_maxima(edges, STRIDE)
