"""The shape of the object under a peak, from its pixels: heat is wider than its cause."""

from bisect import insort

import numpy as np
from scipy import ndimage

from embnorm_cli.decision.contacts import Peak, against_clutter, grown, peaks
from embnorm_cli.decision.outlines import outlines
from embnorm_cli.decision.regions import label_connected
from embnorm_cli.decision.side_scan import SideScan
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array, Floats, Mask, channel_mean

_SMOOTHING, _DEVIATIONS, _FEWEST_AROUND, _MOST_CORNERS = 1.2, 3.5, 30, 400
# A peak beside a hotter one needs a shadow this deep, and keeps this share of its score.
_OWN_SHADOW, _BESIDE = 0.6, 0.125


def objects(
    heatmap: Floats,
    scene: Scene,
    most: int,
    above: float | None = None,
    *,
    highlight: bool = False,
    sonar: SideScan | None = None,
) -> list[tuple[Peak, Mask]]:
    """The `most` strongest objects: the hottest peak of each, and its shape within the peak's box.

    `highlight` prefers the bright part: a shadow is not the object. With a gate's threshold as
    `above`, scores are the heat itself, so that they compare with it. On `sonar`, an object
    with a shadow ranks higher, and may lie close beside a stronger one.
    """
    claimed = np.zeros(heatmap.shape, bool)
    # The warm areas in the pings of the objects so far: their own highlights and shadows.
    abreast = np.zeros(heatmap.shape, bool)
    found: list[tuple[Peak, Mask]] = []
    for peak in peaks(heatmap, above, crowded=sonar is not None):
        # No later peak is hotter, and no score is above its heat.
        if len(found) >= most and peak.score <= found[most - 1][0].score:
            break
        if (
            sonar
            and peak.beside
            and (abreast[peak.row, peak.col] or sonar.shadow_depth(peak) < _OWN_SHADOW)
        ):
            continue
        if not claimed[peak.row, peak.col]:
            free = scene.valid[peak.where] & ~claimed[peak.where]
            # A movie's cell does not show in its mean frame.
            still = scene.kind != "movie"
            shape = (
                _object_under(peak, scene.pixels[peak.where], free, highlight)
                if still
                else peak.core
            )
            claimed[peak.where] |= grown(shape, 3)
            score = peak.score if above else against_clutter(heatmap, peak, shape)
            if sonar:
                abreast[peak.where] |= peak.ground & grown(shape, 3).any(axis=1, keepdims=True)
            if sonar and not above:
                score *= sonar.weight(heatmap, peak)
                score *= _BESIDE if peak.beside else 1
            insort(found, (peak._replace(score=score), shape), key=lambda one: -one[0].score)
    return found[:most]


def _object_under(peak: Peak, pixels: Array, valid: Mask, highlight: bool) -> Mask:
    values = channel_mean(pixels).astype(np.float64, copy=False)
    around = valid & ~peak.ground & grown(peak.ground, 20)
    if np.count_nonzero(around) < _FEWEST_AROUND:
        return peak.core
    with np.errstate(all="ignore"):
        apart = ndimage.gaussian_filter(
            np.where(valid, values - np.median(values[around]), 0), _SMOOTHING
        )
        noise = 1.4826 * np.median(np.abs(apart[around]))
        # The shadow is often hotter than what casts it.
        wider = peak._replace(core=peak.ground) if highlight else peak
        bright, dark = _standing_out(apart, noise, wider), _standing_out(-apart, noise, peak)
    both = bright if highlight and bright.any() else bright | dark
    return both if both.any() else peak.core


def outline_of(shape: Mask) -> Floats:
    """Corners (x, y) around all of `shape`: along its edge, or if it is in pieces its hull."""
    rows, columns = (np.flatnonzero(shape.any(axis)) for axis in (1, 0))
    labels = label_connected(shape[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1])
    corners = np.concatenate(outlines(labels)) + np.array([columns[0], rows[0]], float)
    return _hull(corners) if labels.max() > 1 or len(corners) > _MOST_CORNERS else corners


def extent(points: Floats) -> tuple[float, float]:
    """The length and the width of the narrowest rectangle around (n, 2) points."""
    turns = np.radians(np.arange(180))
    spans = np.ptp((points - points[0]) @ [np.cos(turns), np.sin(turns)], axis=0)
    narrowest = int(np.argmin(spans))
    return float(spans[(narrowest + 90) % 180]), float(spans[narrowest])


def _standing_out(apart: Floats, noise: float, peak: Peak) -> Mask:
    """What is above half its height, in the larger pieces that reach into the peak's core."""
    height = float(np.quantile(apart[peak.core], 0.99))
    if not height > _DEVIATIONS * noise:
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


def _hull(points: Floats) -> Floats:
    from scipy.spatial import ConvexHull

    return np.asarray(points[ConvexHull(points).vertices])
