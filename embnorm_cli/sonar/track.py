"""Where a towfish was at each ping, and so where a pixel of its waterfall lies."""

from copy import copy
from typing import Any, Self

import numpy as np
from scipy import ndimage

from embnorm_cli.findings.contacts import metres_per_degree
from embnorm_cli.sonar.fixes import Course, filled, way_between
from embnorm_cli.sonar.waterfall import Waterfall
from embnorm_cli.support.arrays import Array, Floats, Mask

_KNOT, _FASTEST_KNOTS = 1852 / 3600, 50
# Fixes are coarser than pings, so speed and course are taken over this many pings.
_STEADY = 41
# A shadow is measured at this quantile of its pings, since speckle lengthens the very longest.
_LONGEST = 0.9
# Metres. No cable is longer.
_LONGEST_CABLE = 12_000
# Radians: an offset is in the ship's frame if that puts it this near to astern, and nearer by the
# second figure than east and north do.
_ASTERN, _CLEARLY = np.radians(15), np.radians(10)


class Track:
    """From the pings' rows of `NAVIGATION`, and their course. All arrays have a value a ping.

    half : the waterfall's columns a side; sample : metres of range a column, if known.
    ground : for port and starboard, whether columns are ground range and not slant range.
    places : (pings, 2), in degrees of longitude and latitude or in metres; None without any fix.
    placed : whether a fix is near enough in time for the ping's place to hold.
    offsets : (pings, 2), metres east and north from that place to the towfish.
    headings : radians from north; advance : metres from ping to ping, or 0 if not known.
    """

    def __init__(
        self, pings: Array, course: Course, waterfall: Waterfall, warnings: list[str]
    ) -> None:
        self.numbers, self.times = pings["number"], pings["time"]
        self.half, self.ground = waterfall.half, waterfall.ground
        self.sample = waterfall.sample if waterfall.ranged else None
        self.altitudes = waterfall.altitude
        self.places, self.placed, self.in_degrees = course.places, course.placed, course.in_degrees
        self.advance, self.headings = _progress(pings, course)
        self.offsets: Floats = np.zeros((len(pings), 2))
        if course.places is not None:
            self.headings = _steered(pings, self.headings, warnings)
            self.offsets = _towfish_offsets(pings, course, self.headings, warnings)

    def across(self, rows: Array, columns: Array) -> Floats:
        """Metres over a flat floor, positive to starboard. Whole numbers are pixels' centres."""
        slant = (columns + 0.5 - self.half) * (self.sample or 0)
        height = np.where(np.where(slant < 0, *self.ground), 0, self._at(rows, self.altitudes))
        ground = np.sqrt(np.maximum(slant**2 - height**2, 0))
        return np.asarray(np.sign(slant) * ground)

    def locate(self, rows: Array, columns: Array) -> Floats | None:
        """(points, 2), in the unit of `places`. None if the first point has no place."""
        if self.places is None or self.sample is None or not self.placed[int(rows[0])]:
            return None
        places = np.column_stack([self._at(rows, one) for one in self.places.T])
        heading, right = self._at(rows, self.headings), self.across(rows, columns)
        east = self._at(rows, self.offsets[:, 0]) + right * np.cos(heading)
        north = self._at(rows, self.offsets[:, 1]) - right * np.sin(heading)
        if not self.in_degrees:
            return np.asarray(places + np.column_stack([east, north]))
        places += np.column_stack([east, north]) / metres_per_degree(places[:, 1])
        places[:, 0] = (places[:, 0] + 180) % 360 - 180
        return places if (np.abs(places[:, 1]) <= 90).all() else None

    def shadow(self, spans: Floats) -> dict[str, float]:
        """A shadow's length on the floor, and the height of what casts it, in metres.

        spans : (rows, 3): each row of the shadow, and the columns of its near and far edge.
        """
        if not (self.sample and len(spans)):
            return {}
        rows, altitudes = spans[:, 0], self._at(spans[:, 0], self.altitudes)
        near, far = (np.abs(self.across(rows, columns)) for columns in spans.T[1:])
        found = {"shadow_length": far - near}
        if altitudes.all():
            # The ray that grazes the object's top meets the floor at the shadow's far edge.
            found["height"] = altitudes * (1 - np.hypot(near, altitudes) / np.hypot(far, altitudes))
        return {name: float(np.quantile(each, _LONGEST)) for name, each in found.items()}

    def describe(self, row: int, column: int) -> dict[str, Any]:
        """The fields that a contact gets from its ping."""
        ground = abs(float(self.across(np.array(row), np.array(column))))
        return {
            "ping": int(self.numbers[row]),
            "side": "port" if column < self.half else "starboard",
            "time": None if np.isnat(self.times[row]) else str(self.times[row]),
            "ground_range": round(ground, 2) if self.sample else None,
        }

    def on_earth(self, crs: str | None) -> Self:
        """With places in metres turned into longitude and latitude, if `crs` can do that."""
        if self.places is None or self.in_degrees or not crs:
            return self
        from embnorm_cli.files.gdal import to_degrees

        track = copy(self)
        if (places := to_degrees(self.places, crs)) is not None:
            places[:, 0] = np.unwrap(places[:, 0], period=360)
            track.places, track.in_degrees = places, True
        return track

    def _at(self, rows: Array, values: Floats) -> Floats:
        return np.asarray(np.interp(rows, np.arange(len(values)), values))


def _progress(pings: Array, course: Course) -> tuple[Floats, Floats]:
    """The advance and the heading by the fixes. Without them, the recorded speed is used."""
    knots = np.where(np.abs(pings["knots"]) < _FASTEST_KNOTS, pings["knots"], 0)
    advance, headings = knots * _KNOT * course.interval, np.zeros(len(pings))
    if course.places is not None:
        steps = way_between(course.places[:-1], course.places[1:], course.in_degrees)
        # A pause, lost pings or a jump of the fixes say nothing of the way from ping to ping.
        lengths, even = np.hypot(*steps.T), course.placed[:-1] & course.placed[1:]
        numbered = np.diff(pings["number"].astype(np.int64))
        even &= numbered <= max(np.median(numbered) if numbered.size else 1, 1)
        if (moving := even & (lengths > 0)).any():
            even &= lengths < 5 * np.quantile(lengths[moving], 0.9)
            steps = np.column_stack([filled(one, even, len(pings)) for one in steps.T])
            steps = ndimage.uniform_filter1d(steps, _STEADY, axis=0, mode="reflect")
            headings = np.unwrap(np.arctan2(*steps.T))
            advance = np.where(course.placed | (advance <= 0), np.hypot(*steps.T), advance)
    return advance, headings


def _steered(pings: Array, by_course: Floats, warnings: list[str]) -> Floats:
    """The recorded headings, if there are any."""
    # A ping without navigation leaves its heading at 0, which is also north.
    fixed = pings["sensor"].any(axis=1) | pings["ship"].any(axis=1)
    possible = np.abs(pings["heading"]) <= 720
    if not possible.all():
        warnings.append(
            f"the heading is impossible in {np.count_nonzero(~possible):,} of its pings, and "
            "was taken from the other pings or from the course."
        )
    steered = possible & (fixed | (pings["heading"] != 0))
    if not pings["heading"][steered].any():
        return by_course
    recorded = np.unwrap(np.radians(pings["heading"][steered]))
    return np.asarray(np.interp(np.arange(len(pings)), np.flatnonzero(steered), recorded))


def _towfish_offsets(pings: Array, course: Course, headings: Floats, warnings: list[str]) -> Floats:
    """(pings, 2): metres east and north. By the measured offset, the layback, or the cable."""
    astern = -np.column_stack([np.sin(headings), np.cos(headings)])
    measured = _measured(pings["offset"], astern, course, warnings)
    if measured is not None:
        return measured
    possible = np.abs(pings["layback"]) < _LONGEST_CABLE
    if not possible.all():
        warnings.append(
            f"the layback is impossible in {np.count_nonzero(~possible):,} of its pings, and was "
            f"{'taken from the pings around them' if possible.any() else 'left out'}."
        )
    laybacks = filled(pings["layback"], possible)
    if not laybacks.any():
        laybacks = _by_cable(pings, course, warnings)
    return np.asarray(astern * laybacks[:, None])


def _measured(
    offsets: Floats, astern: Floats, course: Course, warnings: list[str]
) -> Floats | None:
    """The offsets of an acoustic tracker. None if there are none, or the fixes include them."""
    failed = np.isnan(offsets).any(axis=1)
    known: Mask = ~failed & np.asarray(offsets.any(axis=1))
    if failed.any():
        warnings.append(
            f"the towfish's offset is marked as faulty in {np.count_nonzero(failed):,} of its "
            "pings, and was not used there."
        )
    if not known.any() or course.from_ship > np.median(np.hypot(*offsets[known].T)) / 2:
        return None
    x, y = (filled(one, known) for one in offsets.T)
    # XTF does not say along which axes the offset is measured, and trackers offer both.
    on_map = np.column_stack([x, y])
    on_ship = x[:, None] * astern[:, ::-1] * (-1, 1) - y[:, None] * astern
    lengths = np.maximum(np.hypot(x, y), 1e-9)
    by_map, by_ship = (
        np.median(np.arccos(np.clip((one * astern).sum(axis=1) / lengths, -1, 1)))
        for one in (on_map, on_ship)
    )
    turned = by_ship < min(_ASTERN, by_map - _CLEARLY)
    warnings.append(
        f"positions were moved by the towfish's recorded offset of about {np.median(lengths):.0f} "
        f"m, read as {'starboard and ahead' if turned else 'east and north'}."
    )
    return np.asarray(on_ship if turned else on_map)


def _by_cable(pings: Array, course: Course, warnings: list[str]) -> Floats:
    """The layback of a straight cable down to the towfish's depth, if the fixes are the ship's."""
    known, nothing = (pings["cable"] > 0) & (pings["cable"] < _LONGEST_CABLE), np.zeros(len(pings))
    if not known.any() or course.from_ship:
        return nothing
    cable = filled(pings["cable"], known)
    stated = f"it records {np.median(cable):.0f} m of cable out and no layback."
    if not course.of_ship:
        warnings.append(
            f"{stated} Its positions were taken for the towfish's own. If they are the ship's, "
            "contacts lie up to that far astern of where they are shown."
        )
        return nothing
    depth = filled(pings["depth"], (pings["depth"] > 0) & (pings["depth"] < _LONGEST_CABLE))
    laybacks = np.sqrt(np.maximum(cable**2 - depth**2, 0))
    warnings.append(
        f"{stated} Positions were moved {np.median(laybacks):.0f} m astern, as if the cable were "
        f"straight{'' if depth.any() else ' and level'}. A cable that sags makes that too far."
    )
    return np.asarray(laybacks)
