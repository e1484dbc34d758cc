"""The pixels that ImageJ measures for a ROI: those whose centres lie inside it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from embnorm_cli.support.arrays import Floats, Integers, Mask

if TYPE_CHECKING:
    from roifile import ImagejRoi

# The steps of a composite's path, as Java numbers them, and how many points each has.
_MOVE, _POINTS = 0, {0: 1, 1: 1, 2: 2, 3: 3, 4: 0}
_CURVE = np.linspace(0, 1, 33)[1:, None, None]
# ImageJ's option for a smooth curve through a polygon's corners.
_SPLINE = 1
# Such a curve has a point every two pixels, within these limits. A corner may be repeated.
_SPLINE_POINTS, _LEAST_KNOT_STEP = (100, 100_000), 0.001


def has_area(roi: "ImagejRoi") -> bool:
    """False for lines, points, angles, text and pasted pictures."""
    areas = "POLYGON", "RECT", "OVAL", "FREEHAND", "TRACED"
    return roi.roitype.name in areas and roi.subtype.name not in ("TEXT", "IMAGE")


def pixels_of(roi: "ImagejRoi", shape: tuple[int, int]) -> tuple[Integers, Integers, bool]:
    """Its rows and columns in a frame of `shape`, and whether it reaches beyond that frame.

    As in ImageJ, the first pixel spans x and y from 0 to 1.
    """
    boxed = roi.roitype.name in ("RECT", "OVAL") and roi.multi_coordinates is None
    rings = [_box(roi)] if boxed else _rings(roi)
    corners = np.vstack([np.empty((0, 2)), *rings])
    if not (corners.size and np.isfinite(corners).all()):
        return np.zeros(0, int), np.zeros(0, int), False
    low, high, size = corners.min(axis=0), corners.max(axis=0), shape[::-1]
    left, top = np.clip(np.floor(low), 0, size).astype(int)
    right, bottom = np.clip(np.ceil(high), 0, size).astype(int)
    x, y = np.arange(left, right) + 0.5, np.arange(top, bottom) + 0.5
    inside = _enclosed(rings, x, y)
    arc = high - low if roi.roitype.name == "OVAL" else roi.rounded_rect_arc_size
    if boxed and (radii := np.minimum(arc, high - low) / 2).all():
        # An oval is a rectangle whose round corners meet.
        across, down = (
            np.maximum(np.abs(at - middle) - straight, 0) / radius
            for at, middle, straight, radius in zip(
                (x, y), (low + high) / 2, (high - low) / 2 - radii, radii, strict=True
            )
        )
        inside &= across**2 + down[:, None] ** 2 <= 1
    rows, columns = np.nonzero(inside)
    return rows + top, columns + left, bool((low < -0.5).any() or (high - 0.5 > size).any())


def _box(roi: "ImagejRoi") -> Floats:
    """ImageJ draws a box at its fractional corners, but measures it on whole pixels."""
    left, top, right, bottom = map(float, (roi.left, roi.top, roi.right, roi.bottom))
    if roi.subpixelrect and roi.widthd > 0:
        left, top = np.trunc([roi.xd, roi.yd])
        right, bottom = left + np.ceil(roi.widthd), top + np.ceil(roi.heightd)
    return np.array([(left, top), (right, top), (right, bottom), (left, bottom)])


def _rings(roi: "ImagejRoi") -> list[Floats]:
    """Closed lines of (x, y). roifile's own reading of a composite refuses curves."""
    if roi.multi_coordinates is None:
        corners = np.asarray(roi.coordinates(), float).reshape(-1, 2)
        return [_spline(corners) if roi.options & _SPLINE and len(corners) > 2 else corners]
    rings: list[list[Floats]] = []
    for step, points in _steps(np.asarray(roi.multi_coordinates, float)):
        if step == _MOVE:
            rings.append([])
        if len(points) > 1:  # A Bézier curve, by de Casteljau's rule.
            curve = np.vstack([rings[-1][-1], points])[None]
            while curve.shape[1] > 1:
                curve = curve[:, :-1] * (1 - _CURVE) + curve[:, 1:] * _CURVE
            points = curve[:, 0]
        rings[-1].extend(points)
    return [np.array(ring) for ring in rings]


def _spline(corners: Floats) -> Floats:
    """ImageJ's closed cubic curve. It spaces the corners by the roots of their distances."""
    from scipy.interpolate import CubicSpline

    closed = np.vstack([corners, corners[0]])
    sides = np.hypot(*np.diff(closed, axis=0).T)
    knots = np.r_[0, np.cumsum(np.maximum(np.sqrt(sides), _LEAST_KNOT_STEP))]
    count = int(np.clip(sides.sum() / 2, *_SPLINE_POINTS))
    curve = CubicSpline(knots, closed, bc_type="periodic")
    return np.asarray(curve(np.linspace(0, knots[-1], count)))


def _steps(path: Floats) -> Iterator[tuple[int, Floats]]:
    at = 0
    while at < len(path):
        step = int(path[at])
        end = at + 1 + 2 * _POINTS[step]
        yield step, path[at + 1 : end].reshape(-1, 2)
        at = end


def _enclosed(rings: list[Floats], x: Floats, y: Floats) -> Mask:
    """The points with an odd number of edges to their left, so a ring within a ring is a hole."""
    (x0, y0), (x1, y1) = np.vstack(rings).T, np.vstack([np.roll(one, 1, 0) for one in rings]).T
    inside = np.zeros((len(y), len(x)), bool)
    for row, level in zip(inside, y, strict=True):
        cut = (y0 < level) != (y1 < level)
        crossings = x0[cut] + (level - y0[cut]) * (x1 - x0)[cut] / (y1 - y0)[cut]
        row[:] = np.searchsorted(np.sort(crossings), x) % 2
    return inside
