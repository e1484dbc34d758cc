"""The shape of the object under a peak, from its pixels: heat is wider than its cause."""

from bisect import insort
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import ndimage

from embnorm_cli.findings.peaks import Peak, against_clutter, grown, peaks
from embnorm_cli.findings.regions import label_connected
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, Integers, Mask, channel_mean

_SMOOTHING, _FEWEST_AROUND, _MOST_CORNERS = 1.2, 30, 400
# What stands out is so many standard deviations from the noise, which is measured within so many
# pixels of a peak's ground.
DEVIATIONS, AROUND = 3.5, 20


class Ranking(Protocol):
    """What a subject knows of the peaks in its kind of image."""

    def beside(self, row: int, column: int, usual: float) -> Peak | None:
        """The peak at this pixel in a hotter one's warm area, if it is an object of its own."""

    def take(self, peak: Peak, shape: Mask) -> float:
        """Note an object, and give the share of its score that it keeps."""


def _bright_and_dark(apart: Floats, noise: float, peak: Peak) -> Mask:
    return standing_out(apart, noise, peak) | standing_out(-apart, noise, peak)


def objects(
    heatmap: Floats,
    scene: Scene,
    most: int,
    above: float | None = None,
    ranking: Ranking | None = None,
    pick: Callable[[Floats, float, Peak], Mask] = _bright_and_dark,
) -> list[tuple[Peak, Mask]]:
    """The `most` strongest objects: the hottest peak of each, and its shape within the peak's box.

    With a gate's threshold as `above`, scores are the heat itself, so that they compare with it.
    `pick` gives an object's pixels from their `contrast`.
    """
    claimed = np.zeros(heatmap.shape, bool)
    found: list[tuple[Peak, Mask]] = []
    for peak in peaks(heatmap, above, ranking.beside if ranking else None):
        # No later peak is hotter, and no score is above its heat.
        if len(found) >= most and peak.score <= found[most - 1][0].score:
            break
        if claimed[peak.row, peak.col]:
            continue
        shape = peak.core
        if scene.kind != "movie":  # A movie's cell does not show in its mean frame.
            values = channel_mean(scene.pixels[peak.where]).astype(np.float64, copy=False)
            free = scene.valid[peak.where] & ~claimed[peak.where]
            with np.errstate(all="ignore"):
                seen = contrast(values, free, peak.ground)
                if seen and (own := pick(*seen, peak)).any():
                    shape = own
        claimed[peak.where] |= grown(shape, 3)
        kept = ranking.take(peak, shape) if ranking else 1
        score = peak.score if above else against_clutter(heatmap, peak, shape) * kept
        insort(found, (peak._replace(score=score), shape), key=lambda one: -one[0].score)
    return found[:most]


def contrast(values: Floats, valid: Mask, ground: Mask) -> tuple[Floats, float] | None:
    """Smoothed `values` less their level around `ground`, and their noise there.

    None if too few pixels around it are valid.
    """
    around = valid & ~ground & grown(ground, AROUND)
    if np.count_nonzero(around) < _FEWEST_AROUND:
        return None
    level = np.median(values[around])
    apart = ndimage.gaussian_filter(np.where(valid, values - level, 0), _SMOOTHING)
    return apart, 1.4826 * float(np.median(np.abs(apart[around])))


def outline_of(shape: Mask) -> Floats:
    """Corners (x, y) around all of `shape`: along its edge, or if it is in pieces its hull."""
    rows, columns = (np.flatnonzero(shape.any(axis)) for axis in (1, 0))
    labels = label_connected(shape[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1])
    corners: Floats = np.concatenate(outlines(labels)) + np.array([columns[0], rows[0]], float)
    if labels.max() == 1 and len(corners) <= _MOST_CORNERS:
        return corners
    from scipy.spatial import ConvexHull

    return np.asarray(corners[ConvexHull(corners).vertices])


def extent(points: Floats) -> tuple[float, float]:
    """The length and the width of the narrowest rectangle around (n, 2) points."""
    turns = np.radians(np.arange(180))
    spans = np.ptp((points - points[0]) @ [np.cos(turns), np.sin(turns)], axis=0)
    narrowest = int(np.argmin(spans))
    return float(spans[(narrowest + 90) % 180]), float(spans[narrowest])


def standing_out(apart: Floats, noise: float, peak: Peak) -> Mask:
    """What is above half its height, in the larger pieces that reach into the peak's core."""
    height = float(np.quantile(apart[peak.core], 0.99))
    if not height > DEVIATIONS * noise:
        return np.zeros_like(peak.core)
    high = apart > max(height / 2, 2 * noise)
    # A uniform object is hot only at its ends, so a piece may reach beyond the peak's warm area.
    # But one that is far larger, or touches the edge of the box, is background and is cut to it.
    labels = label_connected(high)
    endless = np.bincount(labels[high], minlength=1) > 4 * np.count_nonzero(peak.ground)
    endless[np.r_[labels[[0, -1]].ravel(), labels[:, [0, -1]].ravel()]] = True
    high[high] = peak.ground[high] | ~endless[labels[high]]
    return heavy_pieces(high, apart, peak.core)


def heavy_pieces(mask: Mask, weights: Floats, seeds: Mask) -> Mask:
    """The connected pieces of `mask` that touch `seeds`, less those far lighter than the rest."""
    labels = label_connected(mask)[mask]
    mass = np.bincount(labels, weights[mask], minlength=1)
    mass = mass * (np.bincount(labels[seeds[mask]], minlength=len(mass)) > 0)
    pieces = mask.copy()
    pieces[mask] = ((mass > 0) & (mass >= 0.2 * mass.max()))[labels]
    return pieces


def outlines(labels: Integers) -> list[Integers]:
    """For labels 1, 2, ...: the corners (x, y) of the region's outer edge, clockwise."""
    found = []
    for number, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
        inside = np.pad(labels[rows, columns] == number, 1)
        found.append(_trace(inside) + np.array([columns.start - 1, rows.start - 1]))
    return found


def _trace(inside: Mask) -> Integers:
    """Walk with the region on the right. Turning left first joins pixels that touch at a corner."""
    top, left = divmod(int(np.argmax(inside)), inside.shape[1])
    x, y, dx, dy = left + 1, top, 1, 0
    corners = [(left, top)]
    while (x, y) != (left, top):
        ahead_left = inside[y + (dy - dx - 1) // 2, x + (dx + dy - 1) // 2]
        ahead_right = inside[y + (dy + dx - 1) // 2, x + (dx - dy - 1) // 2]
        if ahead_left or not ahead_right:
            corners.append((x, y))
            dx, dy = (dy, -dx) if ahead_left else (-dy, dx)
        x, y = x + dx, y + dy
    return np.array(corners, np.int32)
