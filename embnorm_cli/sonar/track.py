"""Where a towfish was at each ping, and so where a pixel of its waterfall lies."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from embnorm_cli.findings.earth import metres_between, metres_per_degree
from embnorm_cli.sonar.fixes import Course, filled
from embnorm_cli.sonar.tow import towfish_offsets
from embnorm_cli.support.arrays import Array, Floats, Mask

_KNOT, _FASTEST_KNOTS = 1852 / 3600, 50
# Fixes are coarser than pings, so speed and course are taken over this many pings.
_STEADY = 41
# A shadow is measured at this quantile of its pings, since speckle lengthens the very longest.
_LONGEST = 0.9


@dataclass(frozen=True, eq=False)
class Track:
    """All arrays have a value a ping.

    half : the waterfall's columns a side; sample : metres of range a column, if known.
    ground : for port and starboard, whether columns are ground range and not slant range.
    places : (pings, 2), in degrees of longitude and latitude or in metres; None without any fix.
    placed : whether a fix is near enough in time for the ping's place to hold.
    offsets : (pings, 2), metres east and north from that place to the towfish.
    headings : radians from north; advance : metres from ping to ping, or 0 if not known.
    """

    numbers: Array
    times: Array
    half: int
    sample: float | None
    altitudes: Floats
    ground: tuple[bool, bool]
    places: Floats | None
    placed: Mask
    in_degrees: bool
    headings: Floats
    offsets: Floats
    advance: Floats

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

    def with_degrees(self, places: Floats) -> "Track":
        """The same track, with its places as longitude and latitude."""
        places = np.column_stack([np.unwrap(places[:, 0], period=360), places[:, 1]])
        return replace(self, places=places, in_degrees=True)

    def _at(self, rows: Array, values: Floats) -> Floats:
        return np.asarray(np.interp(rows, np.arange(len(values)), values))


def track_of(
    pings: Array,
    course: Course,
    warnings: list[str],
    *,
    half: int,
    sample: float | None,
    altitudes: Floats,
    ground: tuple[bool, bool],
) -> Track:
    """From the pings' rows of `NAVIGATION`, and the course that their fixes give."""
    everyone, ticks = np.arange(len(pings)), np.diff(course.clock)
    interval = float(np.median(ticks)) if course.timed and ticks.size else 0
    knots = np.where(np.abs(pings["knots"]) < _FASTEST_KNOTS, pings["knots"], 0)
    advance, headings = knots * _KNOT * interval, np.zeros(len(pings))
    offsets: Floats = np.zeros((len(pings), 2))
    if course.places is not None:
        steps = metres_between(course.places[:-1], course.places[1:], course.in_degrees)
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
        # A ping without navigation leaves its heading at 0, which is also north.
        fixed = pings["sensor"].any(axis=1) | pings["ship"].any(axis=1)
        possible = np.abs(pings["heading"]) <= 720
        if not possible.all():
            warnings.append(
                f"the heading is impossible in {np.count_nonzero(~possible):,} of its pings, and "
                "was taken from the other pings or from the course."
            )
        steered = possible & (fixed | (pings["heading"] != 0))
        if pings["heading"][steered].any():
            recorded = np.unwrap(np.radians(pings["heading"][steered]))
            headings = np.interp(everyone, everyone[steered], recorded)
        offsets = towfish_offsets(pings, course, headings, warnings)
    return Track(
        pings["number"],
        pings["time"],
        half,
        sample,
        altitudes,
        ground,
        course.places,
        course.placed,
        course.in_degrees,
        headings,
        offsets,
        advance,
    )
