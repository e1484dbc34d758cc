"""Where a towfish was at each ping, and so where a pixel of its waterfall lies."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from embnorm_cli.support.arrays import Array, Floats

# WGS 84: the equator's radius, and the square of the eccentricity.
_RADIUS, _FLATTENED = 6378137.0, 6.69437999014e-3
_KNOT = 1852 / 3600
# Fixes are coarser than pings, so speed and course are taken over this many pings.
_STEADY = 41


@dataclass(frozen=True, eq=False)
class Track:
    """All arrays have a value a ping.

    half : the waterfall's columns a side; sample : metres of slant range a column, if known.
    places : (pings, 2), in degrees of longitude and latitude or in metres; None without any fix.
    headings : radians from north; advance : metres from ping to ping, or 0 if not known.
    """

    numbers: Array
    times: Array
    half: int
    sample: float | None
    altitudes: Floats
    places: Floats | None
    in_degrees: bool
    headings: Floats
    laybacks: Floats
    advance: Floats

    def across(self, rows: Array, columns: Array) -> Floats:
        """Metres over a flat floor, positive to starboard. Whole numbers are pixels' centres."""
        slant = (columns + 0.5 - self.half) * (self.sample or 0)
        ground = np.sqrt(np.maximum(slant**2 - self._at(rows, self.altitudes) ** 2, 0))
        return np.asarray(np.sign(slant) * ground)

    def locate(self, rows: Array, columns: Array) -> Floats | None:
        """(points, 2), in the unit of `places`."""
        if self.places is None or self.sample is None:
            return None
        places = np.column_stack([self._at(rows, one) for one in self.places.T])
        heading, right, back = (
            self._at(rows, self.headings),
            self.across(rows, columns),
            self._at(rows, self.laybacks),
        )
        east = right * np.cos(heading) - back * np.sin(heading)
        north = -right * np.sin(heading) - back * np.cos(heading)
        if not self.in_degrees:
            return np.asarray(places + np.column_stack([east, north]))
        places += np.column_stack([east, north]) / metres_per_degree(places[:, 1])
        places[:, 0] = (places[:, 0] + 180) % 360 - 180
        return places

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
        return replace(self, places=places, in_degrees=True)

    def _at(self, rows: Array, values: Floats) -> Floats:
        return np.asarray(np.interp(rows, np.arange(len(values)), values))


def metres_per_degree(latitudes: Floats) -> Floats:
    """(points, 2): east and north."""
    latitudes = np.radians(latitudes)
    bulge = 1 - _FLATTENED * np.sin(latitudes) ** 2
    radii = [np.cos(latitudes) / np.sqrt(bulge), (1 - _FLATTENED) / bulge**1.5]
    return np.asarray(np.radians(_RADIUS * np.column_stack(radii)))


def track_of(
    pings: Array, in_degrees: bool, half: int, sample: float | None, altitudes: Floats
) -> Track:
    """From the navigation of the pings. One that has none takes that of its neighbours."""
    everyone, places = np.arange(len(pings)), np.column_stack([pings["x"], pings["y"]])
    fixed = places.any(axis=1) & np.isfinite(places).all(axis=1)
    in_degrees = in_degrees and bool((np.abs(places[fixed]) <= (360, 90)).all())
    seconds = np.diff(pings["time"]) / np.timedelta64(1, "s")
    interval = float(np.nanmean(np.clip(seconds, 0, 5))) if np.isfinite(seconds).any() else 0
    advance, headings = np.nan_to_num(pings["knots"]) * _KNOT * interval, np.zeros(len(pings))
    smooth = None
    if fixed.any():
        # A fix is repeated until the next comes in.
        known = np.flatnonzero(fixed)
        known = known[np.r_[True, np.diff(places[known], axis=0).any(axis=1)]]
        xs = np.unwrap(places[known, 0], period=360) if in_degrees else places[known, 0]
        smooth = np.column_stack([_continued(everyone, known, v) for v in (xs, places[known, 1])])
        if known[1:].size:
            steps = np.gradient(smooth, axis=0) * (
                metres_per_degree(smooth[:, 1]) if in_degrees else 1
            )
            steps = ndimage.uniform_filter1d(steps, _STEADY, axis=0, mode="reflect")
            advance, headings = np.hypot(*steps.T), np.unwrap(np.arctan2(*steps.T))
        steered = fixed & np.isfinite(pings["heading"])
        if pings["heading"][steered].any():
            recorded = np.unwrap(np.radians(pings["heading"][steered]))
            headings = np.interp(everyone, everyone[steered], recorded)
    laybacks = np.nan_to_num(pings["layback"])
    return Track(
        pings["number"],
        pings["time"],
        half,
        sample,
        altitudes,
        smooth,
        in_degrees,
        headings,
        laybacks,
        advance,
    )


def _continued(everyone: Array, known: Array, values: Floats) -> Floats:
    """Interpolate between position fixes, and extrapolate one interval beyond the last."""
    if len(known) > 1:
        known, values = (
            np.r_[known, 2 * known[-1] - known[-2]],
            np.r_[values, 2 * values[-1] - values[-2]],
        )
    return np.asarray(np.interp(everyone, known, values))
