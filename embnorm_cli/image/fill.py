"""Find fill: a collar, a border, or gaps between scans.

Fill is one extreme value with a sharp edge. It lies around a convex field of data, or runs
across it. A shadow or a highlight does neither, and a drawn page has no field of data.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from embnorm_cli.image.sentinels import HUGE, matches
from embnorm_cli.support.arrays import Array, Floats, Integers, Mask, odd, thinned

# About this many values are sampled to find the candidates for fill, and this many to count levels.
_SAMPLE, _SAMPLE_FOR_LEVELS = 250_000, 5000
# Data of fewer levels are a drawing or a map of classes.
_FEWEST_LEVELS = 10
# The side of a JPEG block in pixels, which is how far the codec's ripples spread.
_BLOCK = 8
# The contrast is the step from the fill to the usual value. Up to this share of it is a ripple.
_RIPPLE = 0.12
# In an 8-bit image, the contrast is at least half this quantile of the distances from the fill.
_UPPER_QUARTILE = 0.75

# A collar takes up at least this share of the image's edge, and leaves this share as data.
_OF_THE_EDGE, _LEAST_DATA = 0.1, 0.15
# A collar that covers less than this share of the image is ignored.
_LEAST_FILL = 0.005
# At least this share of a collar has exactly the fill's value.
_LEAST_EXACT = 0.5
# If less than this share has it, the collar went through a lossy codec.
_LOSSLESS = 0.99
# The shore is the strip of data along a collar, this many pixels wide.
_SHORE = 3
# At a sharp edge, this share of the shore is data, and its median is this share of the contrast.
_SHORE_DATA, _SHARP = 0.7, 0.3

# Gaps are looked for only if less than this share of the data is within a ripple of their value.
_NEAR_A_GAP = 0.01
# Streaks are gaps if there are this many that each span over this share of the image.
_FEWEST_STREAKS, _LONG_STREAK = 3, 0.5

# An image is a drawing if over this share of its data is flat colour. White is the usual
# background of a drawing, so less is enough on white than on black.
_FLAT_ON_WHITE, _FLAT_ON_BLACK = 0.4, 0.75
# It is also a drawing if less than this share of its data is in areas this many pixels thick.
_LEAST_THICK, _THICK = 0.4, 6

# A pixel that lies on the hull's edge stays inside in spite of rounding.
_ROUNDING = 1e-9


class Fill(NamedTuple):
    """`rim` is whether `where` also covers nearby pixels that were blurred with the fill."""

    value: float
    where: Mask
    rim: bool = False


def equal_to(pixels: Array, value: float) -> Mask:
    """Where every channel has this value."""
    return np.asarray(matches(pixels, value).all(axis=2))


def find_fill(pixels: Array, valid: Mask) -> Fill | None:
    """The fill among the `valid` pixels, if there is any."""
    step = odd(1 + math.isqrt(pixels.size // _SAMPLE))
    sample = pixels[::step, ::step][valid[::step, ::step]]
    if not sample.size or min(valid.shape) < 2 * _BLOCK:
        return None
    # Black is tried even if a nodata tag has masked it, since a nearly black rim may remain.
    for value in dict.fromkeys((float(sample.min()), 0.0, float(sample.max()))):
        data = sample[(sample != value).any(axis=1)].astype(float)
        if len(data) < _LEAST_DATA * len(sample):
            continue
        found = _around_or_across(pixels, valid, data, value)
        if found and (found.where & valid).any() and (valid & ~found.where).any():
            return found._replace(where=found.where & valid)
    return None


def _around_or_across(pixels: Array, valid: Mask, data: Floats, value: float) -> Fill | None:
    edge = np.concatenate([pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]])
    at_edge = equal_to(edge[None], value).mean()
    if not at_edge or not data.size or np.abs(data).max() > HUGE:
        return None
    distances = np.abs(data - value).max(axis=1)
    if len(np.unique(thinned(distances, _SAMPLE_FOR_LEVELS))) < _FEWEST_LEVELS:
        return None
    contrast, lossy = float(np.median(distances)), pixels.dtype == np.uint8
    if lossy:  # A codec's ripples would pull the median down.
        contrast = max(contrast, float(np.quantile(distances, _UPPER_QUARTILE)) / 2)
    # Gaps are black, and the data never come near that.
    may_have_gaps = value <= 0 and np.mean(distances < _RIPPLE * contrast) < _NEAR_A_GAP
    if not may_have_gaps and at_edge < _OF_THE_EDGE:
        return None
    exact = equal_to(pixels, value)
    with np.errstate(all="ignore"):
        away = np.abs(pixels.astype(np.float32) - np.float32(value)).max(axis=2)
    away = np.where(valid | exact, away, 0)
    gaps = _gaps(exact & valid) if may_have_gaps else None
    collar = _collar(exact, away, contrast, lossy) if at_edge >= _OF_THE_EDGE else None
    if collar and np.mean(collar[0] & valid & (away <= _RIPPLE * contrast)) < _LEAST_FILL:
        collar = None
    most_flat = _FLAT_ON_WHITE if value > 0 else _FLAT_ON_BLACK
    if (gaps is None and not collar) or is_drawn(away, away > _RIPPLE * contrast, most_flat):
        return None
    where, rim = collar or (np.zeros_like(exact), False)
    return Fill(value, where if gaps is None else where | gaps, rim)


def is_drawn(away: Array, data: Mask, most_flat: float) -> bool:
    """Whether the data look like a drawing: mostly flat colour, or thin strokes."""
    level = (away[1:, 1:] == away[:-1, 1:]) & (away[1:, 1:] == away[1:, :-1])
    thick = ndimage.minimum_filter(ndimage.maximum_filter(data, 2), _THICK)
    flat = np.count_nonzero(level & data[1:, 1:])
    return bool(flat > most_flat * data.sum() or thick.sum() < _LEAST_THICK * data.sum())


def _collar(exact: Mask, away: Floats, contrast: float, lossy: bool) -> tuple[Mask, bool] | None:
    ripple = _RIPPLE * contrast if lossy else 0
    # A speck of ringing is no data.
    data = ndimage.binary_opening(away > ripple, np.ones((2, 2), bool))
    if data.mean() < _LEAST_DATA:
        return None
    hull = convex_hull(data)
    outside = ~hull
    if exact[outside].sum() < _LEAST_EXACT * outside.sum() or not outside.any():
        return None
    # Just inside the hull, next to the collar, there must be data at once.
    shore = hull & ndimage.maximum_filter(outside, 2 * _SHORE + 1)
    if np.mean(away[shore] > ripple) < _SHORE_DATA or np.median(away[shore]) < _SHARP * contrast:
        return None
    straight = outside[:, outside.all(axis=0)].size + outside[outside.all(axis=1)].size
    if exact[outside].mean() < _LOSSLESS:
        # A dark area far from the fill's own value is data.
        outside &= ndimage.maximum_filter(exact, 2 * _BLOCK + 1)
        return ndimage.maximum_filter(outside, _BLOCK + 1), True
    if straight >= outside.sum():
        return outside, False
    # A slanted edge may have been resampled.
    return ndimage.maximum_filter(outside | shore & exact, 3), True


def _gaps(exact: Mask) -> Mask | None:
    """Whole lines of the value, or several long streaks."""
    labels, _ = ndimage.label(exact, np.ones((3, 3)))
    spans = [
        max((rows.stop - rows.start) / len(exact), (columns.stop - columns.start) / exact.shape[1])
        for rows, columns in ndimage.find_objects(labels)
    ]
    if np.count_nonzero(np.greater(spans, _LONG_STREAK)) >= _FEWEST_STREAKS:
        return exact
    lines = exact.all(axis=1, keepdims=True) | exact.all(axis=0)
    return np.asarray(lines) if lines.any() else None


def outline(data: Mask) -> Integers:
    """The (row, column) of the first and the last pixel of `data` in each row."""
    rows = np.flatnonzero(data.any(axis=1))
    left, right = data[rows].argmax(axis=1), data.shape[1] - 1 - data[rows, ::-1].argmax(axis=1)
    return np.asarray(np.c_[np.r_[rows, rows], np.r_[left, right]])


def convex_hull(data: Mask) -> Mask:
    """The pixels whose centres lie in the convex hull of `data`, which must have an area."""
    # Imported here, since scipy.spatial is slow to load and most images have no collar.
    from scipy.spatial import ConvexHull

    # Each side bounds the columns of a row. scikit-image tests every pixel, which is far slower.
    down, across, offset = ConvexHull(outline(data)).equations.T
    with np.errstate(divide="ignore"):
        bounds = (_ROUNDING - offset - down * np.arange(len(data))[:, None]) / across
    left, columns = np.signbit(across), np.arange(data.shape[1])
    first, last = bounds[:, left].max(axis=1), bounds[:, ~left].min(axis=1)
    return np.asarray((columns >= first[:, None]) & (columns <= last[:, None]))
