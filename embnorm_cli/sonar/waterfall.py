"""Turn side-scan pings into a waterfall: a ping a row, port on the left, with an even gain."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage

from embnorm_cli.files.raster import Plane
from embnorm_cli.sonar.fixes import filled
from embnorm_cli.sonar.water import GLARE, PULSE, find_bottom
from embnorm_cli.support.arrays import Array, Floats, Integers, Mask, odd, thinned

_MOST_SAMPLES, _PINGS_FOR_BOTTOM, _PINGS_FOR_GAIN, _PINGS_AT_ONCE = 2048, 3000, 600, 512
# An echo this many times the usual one, or as much weaker, is white or black.
FULL_SCALE = math.log(12)
# The gain is fitted in this many steps of the beam's angle.
_ANGLES = 24
Reader = Callable[[int, int], Floats]


class Waterfall:
    """The picture of a line of pings. `altitude` is the towfish's at each ping, in metres.

    sides : (pings, port and starboard): the `count` of samples, which is 0 for a missing side,
        and the slant ranges `near` and `far` that they span. A `far` of 0 is unknown.
    read : gives the echo strengths of a ping's side (0 port, 1 starboard). Starboard runs from
        near to far. Port may run either way.
    altimeter : the recorded altitude at each ping in metres, or 0 where there is none.
    ground : for each side, whether its samples are in ground range, and so have no water column.
    ranged : whether ranges are in metres. If no ping gives its range, they are in samples.
    half : the waterfall's columns a side; sample : the slant range that one column spans.
    """

    def __init__(
        self, sides: Array, read: Reader, altimeter: Floats, ground: list[bool], warnings: list[str]
    ) -> None:
        self._sides, self.ground, self._read, self._warnings = sides.copy(), ground, read, warnings
        counts, near, far = (self._sides[name] for name in ("count", "near", "far"))
        heard, self.ranged = counts > 0, bool(far.any())
        unranged = heard & (far == 0)
        far[unranged] = np.median(far[far > 0]) if self.ranged else counts[unranged]
        finest = float(np.median((far - near)[heard] / counts[heard]))
        # One ping with a wild range must not squeeze all the others.
        farthest = float(np.quantile(far[heard], 0.99, method="higher"))
        self.half = min(max(round(farthest / finest), 1), _MOST_SAMPLES)
        self.sample = farthest / self.half
        self._ranges, self._slant = np.arange(self.half) + 0.5, ~np.array(ground)

        everyone, altimeter = np.arange(len(sides)), altimeter * self.ranged
        some = thinned(everyone, _PINGS_FOR_GAIN)
        self._port_from_far = True
        echoes = self._echoes(some)
        # Added to every echo, so that silence has a logarithm.
        self._faint = 0.02 * float(np.nanmedian(echoes[echoes > 0])) if (echoes > 0).any() else 1.0
        port, starboard = (side.any() for side in heard.T)
        if port and starboard and ground[0] == ground[1]:
            # Port usually runs from far to near, unless it matches starboard better the other way.
            usual, other = map(_mismatch, self._either_way(some))
            self._port_from_far = not other < 0.8 * usual
        elif port:
            self._port_from_far = self._ends_in_water(some, altimeter[some])
        water, self.altitude = self._floor(altimeter)
        # (pings, port and starboard, 1)
        self._water = np.where(self._slant, water[:, None], PULSE * self.half)[..., None]
        # The receiver's gain changes with the sonar's range setting, so each gets its own fit.
        ranges = np.log(np.maximum(far.max(axis=1), self.sample))
        self._setting = np.unique(np.rint(ranges / 0.05), return_inverse=True)[1]
        self._gains = [
            self._gain(thinned(everyone[self._setting == i], _PINGS_FOR_GAIN))
            for i in range(self._setting.max() + 1)
        ]

    def rows(self, rows: slice) -> Plane:
        """The pixels of these rows, and where they show the floor and not the water column.

        128 is the usual echo at that range. The step of `rows` thins the columns too.
        """
        pings, step = np.arange(len(self._sides))[rows], rows.step or 1
        pixels = np.empty((len(pings), len(range(0, 2 * self.half, step))), np.uint8)
        valid = np.empty(pixels.shape, bool)
        for start in range(0, len(pings), _PINGS_AT_ONCE):
            done, some = slice(start, start + _PINGS_AT_ONCE), pings[start : start + _PINGS_AT_ONCE]
            logs = self._logs(some)
            for setting in np.unique(self._setting[some]):
                (by_range, by_angle), these = self._gains[setting], self._setting[some] == setting
                logs[these] -= by_range + self._at_angles(by_angle, some[these])
            shade = np.nan_to_num(128 + 127 * np.clip(logs / FULL_SCALE, -1, 1))
            floor = self._on_floor(some) & ~np.isnan(logs)
            for whole, sides in ((pixels, shade), (valid, floor)):
                whole[done] = np.hstack([sides[:, 0, ::-1], sides[:, 1]])[:, ::step]
        return Plane(pixels[..., None], valid)

    def _echoes(self, pings: Integers) -> Floats:
        """(pings, port and starboard, near to far). NaN where nothing was heard."""
        echoes = np.full((len(pings), 2, self.half), np.nan, np.float32)
        edges = np.arange(self.half + 1) * self.sample
        for i, which in np.ndindex(len(pings), 2):
            side = self._sides[pings[i], which]
            if side["count"]:
                values, near, far = self._read(int(pings[i]), which), side["near"], side["far"]
                values = values[::-1] if which == 0 and self._port_from_far else values
                places = (edges - near) * (len(values) / (far - near))
                sums = np.interp(places, np.arange(len(values) + 1), np.r_[0, np.cumsum(values)])
                heard = (places[:-1] > -0.01) & (places[1:] < len(values) + 0.01) & values.any()
                echoes[i, which, heard] = (np.diff(sums) / np.diff(places))[heard]
        return echoes

    def _logs(self, pings: Integers) -> Floats:
        return np.asarray(np.log(self._echoes(pings) + np.float32(self._faint)))

    def _either_way(self, pings: Integers) -> Iterator[Floats]:
        """The `_logs` with port read from far to near, and then from near to far."""
        for way in (True, False):
            self._port_from_far = way
            yield self._logs(pings)

    def _ends_in_water(self, pings: Integers, recorded: Floats) -> bool:
        """Whether port runs from far to near, judged with no starboard to compare it with."""
        steps, known = [], recorded > 0
        for logs in self._either_way(pings):
            bottom, step = _bottom(logs[:, 0]) if self._slant[0] else (recorded, 0)
            ratio = np.median(recorded[known] / bottom[known]) if step and known.any() else 0
            steps.append((0.7 < float(ratio) / self.sample < 1.4, step))
        if steps[1] > steps[0]:
            self._warnings.append(
                "its port samples start with the water column, so they were read from near to far."
            )
        elif not steps[0][1]:
            self._warnings.append(
                "no water column shows which end of its port samples is near. They were read from "
                "far to near, as is usual. Check that shadows point away from the track."
            )
        return steps[0] >= steps[1]

    def _floor(self, recorded: Floats) -> tuple[Floats, Floats]:
        """For each ping, how many samples to leave out, and the altitude in metres."""
        everyone = np.arange(len(recorded))
        some = thinned(everyone, _PINGS_FOR_BOTTOM)
        bottom: Floats = np.zeros(len(some))
        if self._sides["count"][:, self._slant].any():
            bottom, _ = _bottom(np.nanmean(self._logs(some)[:, self._slant], axis=1))
        found, recorded = np.interp(everyone, some, bottom), recorded / self.sample
        altitude = found
        if (known := (recorded > 0) & (recorded < self.half)).mean() > 0.5:
            altitude = ndimage.median_filter(filled(recorded, known), 9, mode="nearest")
            # An altimeter that has lost the floor, or counts in another unit, is not believed.
            if found.any() and not 0.7 < np.median(altitude / found) < 1.4:
                self._warnings.append(
                    "its recorded altitude disagrees with its echoes, so the bottom in the echoes "
                    "was used."
                )
                altitude = found
        deepest = ndimage.maximum_filter1d(np.clip(found, altitude, 1.3 * altitude), 5)
        return np.maximum(deepest + GLARE * self.half, PULSE * self.half), altitude * self.sample

    def _on_floor(self, pings: Integers) -> Mask:
        return np.asarray(self._ranges > self._water[pings])

    def _angles(self, pings: Integers) -> Floats:
        """From 0 at grazing incidence to `_ANGLES` straight down."""
        return np.asarray(_ANGLES * np.minimum(self._water[pings] / self._ranges, 1))

    def _at_angles(self, by_angle: Floats, pings: Integers) -> Floats:
        return np.asarray(np.interp(self._angles(pings), np.arange(_ANGLES) + 0.5, by_angle))

    def _gain(self, pings: Integers) -> tuple[Floats, Floats]:
        """The usual log echo, as the sum of a part by range and a part by the angle of the beam."""
        logs = np.where(self._on_floor(pings), self._logs(pings), np.nan)
        bins = np.broadcast_to(self._angles(pings).astype(int), logs.shape)
        by_angle: Floats = np.zeros(_ANGLES)
        for _ in range(2):
            usual = np.nanmedian(logs - self._at_angles(by_angle, pings), axis=0)
            size = 1, odd(self.half // 30)
            by_range = ndimage.median_filter(list(map(_bridged, usual)), size, mode="nearest")
            left = (logs - by_range)[::3]
            medians = [np.nanmedian(left[bins[::3] == i]) for i in range(_ANGLES)]
            by_angle = _bridged(np.array(medians))
        return by_range, by_angle


def _mismatch(logs: Floats) -> float:
    """How unlike port and starboard are."""
    smooth = ndimage.uniform_filter1d(np.nan_to_num(logs), 9, axis=2)
    apart = smooth[:, 0] - smooth[:, 1]
    return float(np.abs(apart - np.median(apart)).mean())


def _bottom(logs: Floats) -> tuple[Floats, float]:
    return find_bottom(np.nan_to_num(logs, nan=float(np.nan_to_num(np.nanmedian(logs)))))


def _bridged(values: Floats) -> Floats:
    return filled(values, ~np.isnan(values))
