"""Find how a part lies: the shift and the turn that lay a template on an image."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from embnorm_cli.parts.geometry import centres, mapped, sampled, to_units, warped
from embnorm_cli.support.arrays import Array, Floats, Mask

# The search tries so many angles on planes of half the size, and refines the best few, if their
# correlations are this close.
_ANGLES, _CANDIDATES, _CLOSE = 60, 3, 0.15
# Refining uses the template's steepest pixels, and stops at a step of this many units.
_POINTS, _STEPS, _SETTLED = 5000, 12, 3e-4
# What a shift of one unit or a turn of one radian costs in correlation, to break ties.
_SHIFT_COST, _TURN_COST = 0.1, 0.01
# Holds back a step in any direction that the template says little about, as a disc does of turns.
_DAMPING = 0.02
# A part is round if a turn changes it by under this share of what a like shift does. The angle of
# its marks is believed if they correlate so well.
_ROUND, _LEAST_AGREEMENT = 0.03, 0.2
# A pose beyond the limits counts if it raises the correlation by so much.
_GAIN = 0.1
# So many rings reach out to this radius in units, and each has so many points.
_RINGS, _RADIUS, _RING_POINTS = 48, 0.5, 360
# The slowest waves around a ring come from the light, and from a centre that is a little off.
_SLOWEST = 6
# The angle is read off a correlation that is so many times finer than the rings.
_FINER = 8


class Pose(NamedTuple):
    """The template turned anticlockwise by `angle` radians, and then moved by so many units."""

    angle: float = 0
    down: float = 0
    across: float = 0

    def matrix(self) -> Floats:
        """From the template's units to the image's."""
        cos, sin = math.cos(self.angle), math.sin(self.angle)
        return np.array([[cos, -sin, self.down], [sin, cos, self.across], [0, 0, 1]])

    @classmethod
    def of(cls, matrix: Floats) -> "Pose":
        return cls(math.atan2(matrix[1, 0], matrix[0, 0]), float(matrix[0, 2]), float(matrix[1, 2]))

    @property
    def shift(self) -> float:
        return math.hypot(self.down, self.across)


class Limits(NamedTuple):
    """The largest angle in radians and the largest shift in units."""

    angle: float
    shift: float

    def allow(self, pose: Pose) -> bool:
        return abs(pose.angle) <= self.angle and pose.shift <= self.shift


ANYWHERE = Limits(math.pi, 2)


class Found(NamedTuple):
    """A pose, and the correlation of the planes in it, from −1 to 1."""

    pose: Pose
    match: float


@dataclass(frozen=True, eq=False)
class Template:
    """planes : as from `planes_of`, of an image of `shape`."""

    planes: Floats
    shape: tuple[int, int]

    def __reduce__(self) -> tuple[type, tuple[Floats, tuple[int, int]]]:
        # What is cached is large, and quick to make again.
        return Template, (self.planes, self.shape)

    def find(self, planes: Floats, limits: Limits) -> tuple[Found, bool]:
        """The best pose within `limits`, unless one beyond them matches clearly better.

        Also whether that is so.
        """
        spectrum = fft.rfft2(_halved(planes), self._padded)
        matches = fft.irfft2(np.einsum("pij,apij->aij", spectrum, self._turned), self._padded)
        angles, shifts = self._poses
        lengths = np.hypot(*np.moveaxis(shifts, -1, 0)).astype(np.float32)
        matches -= _SHIFT_COST * lengths
        matches -= _TURN_COST * np.abs(angles)[:, None, None]
        turns, moves = np.abs(angles) <= limits.angle, lengths <= limits.shift
        near = self._best(planes, matches, turns, moves)
        if limits == ANYWHERE:
            return near, False
        near = self._spun(planes, near, limits.angle)
        if not limits.allow(near.pose):
            near = self._matched(planes, Pose())
        elif matches.max() < matches[turns][:, moves].max() + _GAIN / 4:
            return near, False
        free = self._best(planes, matches, np.ones_like(turns), np.ones_like(moves))
        if free.match > near.match + _GAIN:
            return free, not limits.allow(free.pose)
        return near, False

    def seen(self, planes: Floats, pose: Pose) -> Floats:
        """An image's planes, laid on the template's."""
        units = self._units
        matrix = np.linalg.inv(units) @ pose.matrix() @ units
        return np.array([warped(plane, matrix, plane.shape) for plane in planes])

    def _matched(self, planes: Floats, pose: Pose) -> Found:
        lengths = np.linalg.norm(planes) * np.linalg.norm(self.planes)
        return Found(pose, float(np.vdot(self.seen(planes, pose), self.planes) / (lengths + 1e-9)))

    def _best(self, planes: Floats, matches: Floats, turns: Mask, moves: Mask) -> Found:
        angles, shifts = self._poses
        allowed, shifts = matches[:, moves], shifts[moves]
        by_angle = np.where(turns, allowed.max(axis=1), -np.inf)
        peaks = np.flatnonzero(
            turns & (by_angle == ndimage.maximum_filter1d(by_angle, 5, mode="wrap"))
        )
        peaks = peaks[np.argsort(-by_angle[peaks], kind="stable")][:_CANDIDATES]
        peaks = peaks[by_angle[peaks] >= by_angle[peaks[0]] - _CLOSE]
        starts = (Pose(float(angles[i]), *shifts[allowed[i].argmax()].tolist()) for i in peaks)
        found = [self._matched(planes, self._refined(planes, start)) for start in starts]
        return max(found, key=lambda one: one.match - _TURN_COST * abs(one.pose.angle))

    def _spun(self, planes: Floats, found: Found, most: float) -> Found:
        """A round part shows its angle only in faint marks, which refining does not reach."""
        if (centre := self._round_about) is None:
            return found
        ours = _rings(planes, np.linalg.inv(self._units) @ found.pose.matrix(), centre)
        turn, agreement = _spin_between(self._own_rings, ours, most)
        if agreement < _LEAST_AGREEMENT:
            return found
        pivot = Pose(0, *centre).matrix()
        pose = Pose.of(found.pose.matrix() @ pivot @ Pose(turn).matrix() @ np.linalg.inv(pivot))
        return self._matched(planes, pose) if abs(pose.angle) <= most else found

    @cached_property
    def _round_about(self) -> tuple[float, float] | None:
        """The part's centre, if it is round."""
        points, _, slopes = self._steepest
        curvature = slopes.reshape(-1, 3).T @ slopes.reshape(-1, 3) + 1e-9 * np.eye(3)
        # The shift that makes up best for a turn leads to the centre.
        down, across = np.linalg.solve(curvature[1:, 1:], curvature[1:, 0]).tolist()
        left = curvature[0, 0] - curvature[0, 1:] @ (down, across)
        is_round = left < _ROUND * np.trace(curvature[1:, 1:]) * points.var(axis=0).sum()
        return (across, -down) if is_round else None

    @cached_property
    def _own_rings(self) -> Array:
        assert self._round_about
        return _rings(self.planes, np.linalg.inv(self._units), self._round_about)

    def _refined(self, planes: Floats, pose: Pose) -> Pose:
        """Gauss-Newton steps on the squared difference, with the template's own derivatives."""
        points, values, slopes = self._steepest
        to_pixels, matrix = np.linalg.inv(self._units), pose.matrix()
        last = np.array(planes.shape[1:])[:, None] - 1
        for _ in range(_STEPS):
            places = np.ascontiguousarray(mapped(to_pixels @ matrix, points).T) - 0.5
            inside = ((places >= 0) & (places <= last)).all(axis=0)
            ours = sampled(planes, places.compress(inside, 1))
            theirs, jacobian = values[:, inside], slopes.compress(inside, 1).reshape(-1, 3)
            contrast = np.linalg.norm(theirs) / (np.linalg.norm(ours) + 1e-9)
            curvature = jacobian.T @ jacobian
            curvature[0, 0] += _DAMPING**2 * np.trace(curvature)
            curvature += np.eye(3) * (1e-3 * np.trace(curvature) + 1e-9)
            step = np.linalg.solve(curvature, jacobian.T @ (contrast * ours - theirs).ravel())
            matrix = matrix @ np.linalg.inv(Pose(*step).matrix())
            if np.abs(step).max() < _SETTLED:
                break
        return Pose.of(matrix)

    @cached_property
    def _units(self) -> Floats:
        return to_units(self.planes.shape[1:], self.shape)

    @cached_property
    def _padded(self) -> tuple[int, int]:
        side = fft.next_fast_len(round(0.75 * max(self.planes.shape)), real=True)
        return side, side

    @cached_property
    def _poses(self) -> tuple[Floats, Floats]:
        """The angles that the search tries, and the shift at each place of a correlation."""
        steps = fft.fftfreq(self._padded[0], 1 / self._padded[0])
        shifts = np.dstack(np.meshgrid(steps, steps, indexing="ij")) * 2 * np.diag(self._units)[:2]
        return (2 * np.pi * fft.fftfreq(_ANGLES)).astype(np.float32), shifts

    @cached_property
    def _turned(self) -> Array:
        """The conjugate spectra of the half-size planes at every angle."""
        half, (side, _) = _halved(self.planes), self._padded
        margins = [(side - length) // 2 for length in half.shape[1:]]
        units = self._units @ np.diag([2, 2, 1])
        padded = units @ Pose(0, -margins[0], -margins[1]).matrix()
        matrices = (np.linalg.inv(Pose(a).matrix() @ units) @ padded for a in self._poses[0])
        turned = np.array(
            [[warped(plane, one, self._padded) for plane in half] for one in matrices]
        )
        return np.asarray(fft.rfft2(np.roll(turned, [-m for m in margins], (2, 3))).conj())

    @cached_property
    def _steepest(self) -> tuple[Floats, Floats, Floats]:
        """Those points in units, their values, and how these change with each part of a pose."""
        down, across = np.gradient(self.planes, *np.diag(self._units)[:2], axis=(1, 2))
        chosen = np.argsort(-(down**2 + across**2).sum(axis=0).ravel(), kind="stable")[:_POINTS]
        points = mapped(self._units, centres(self.planes.shape[1:])).reshape(-1, 2)[chosen]
        values, down, across = (
            one.reshape(2, -1)[:, chosen] for one in (self.planes, down, across)
        )
        turning = across * points[:, 0] - down * points[:, 1]
        return points, values, np.stack([turning, down, across], axis=-1)


def _halved(planes: Floats) -> Floats:
    """With a length of 1, so that a product of two is their correlation."""
    count, rows, columns = planes.shape
    half = planes.reshape(count, rows // 2, 2, columns // 2, 2).sum(axis=(2, 4))
    return np.asarray(half / (np.linalg.norm(half) + np.float32(1e-9)))


def _rings(planes: Floats, to_pixels: Floats, centre: tuple[float, float]) -> Array:
    """The spectrum of each ring of each plane. `to_pixels` leads from units to the planes."""
    radii = np.linspace(0.1, 1, _RINGS)[:, None, None] * _RADIUS
    angles = np.linspace(0, 2 * np.pi, _RING_POINTS, endpoint=False)
    points = mapped(to_pixels, centre + radii * np.column_stack([np.cos(angles), np.sin(angles)]))
    values = sampled(planes, points.reshape(-1, 2).T - 0.5)
    spectra = fft.rfft(values.reshape(-1, _RING_POINTS))
    spectra[:, :_SLOWEST] = 0
    # Each ring counts alike, or the rim, where the least error shows most, would decide.
    return np.asarray(spectra / (np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-6))


def _spin_between(theirs: Array, ours: Array, most: float) -> tuple[float, float]:
    """By how many radians, up to `most`, our rings are turned; and their correlation then."""
    count = _FINER * _RING_POINTS
    matches = fft.irfft((ours * theirs.conj()).mean(axis=0), count) * count / 2
    angles = 2 * np.pi * fft.fftfreq(count)
    best = int(np.argmax(np.where(np.abs(angles) <= most, matches, -np.inf)))
    return float(angles[best]), float(matches[best])
