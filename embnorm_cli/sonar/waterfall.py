"""Turn side-scan pings into a waterfall: a ping a row, port on the left, with an even gain."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from embnorm_cli.sonar.fixes import filled
from embnorm_cli.sonar.water import GLARE, PULSE, find_bottom
from embnorm_cli.support.arrays import Floats, Integers, Mask, odd, thinned

_MOST_SAMPLES, _PINGS_FOR_BOTTOM, _PINGS_FOR_GAIN, _PINGS_AT_ONCE = 2048, 3000, 600, 512
# An echo this many times the usual one, or as much weaker, is white or black.
FULL_SCALE = math.log(12)
# The gain is fitted in this many steps of the beam's angle.
_ANGLES = 24


class Swath(NamedTuple):
    """The slant ranges that the pings cover, and the columns that all are resampled to.

    counts : (pings, port and starboard), the number of samples; 0 for a side that is missing.
    near, far : of the same shape, the slant ranges at which those samples start and end.
    ranged : whether ranges are in metres. If no ping gives its range, they are in samples.
    half : the waterfall's columns a side; sample : the slant range that one column spans.
    """

    counts: Integers
    near: Floats
    far: Floats
    ranged: bool
    half: int
    sample: float


def swath_of(counts: Integers, near: Floats, far: Floats) -> Swath:
    """Choose the columns. A `far` of 0 is unknown, and becomes the median of the others."""
    far, heard, ranged = far.copy(), counts > 0, bool((far > 0).any())
    unranged = heard & (far == 0)
    far[unranged] = np.median(far[far > 0]) if ranged else counts[unranged]
    finest = float(np.median((far - near)[heard] / counts[heard]))
    # One ping with a wild range must not squeeze all the others.
    farthest = float(np.quantile(far[heard], 0.99, method="higher"))
    half = min(max(round(farthest / finest), 1), _MOST_SAMPLES)
    return Swath(counts, near, far, ranged, half, farthest / half)


class Waterfall:
    """The picture of a line of pings. `altitude` is the towfish's at each ping, in metres.

    read : gives the echo strengths of a ping's side (0 port, 1 starboard). Starboard runs from
        near to far. Port may run either way.
    altimeter : the recorded altitude at each ping in metres, or 0 where there is none.
    ground : for each side, whether its samples are in ground range, and so have no water column.
    """

    def __init__(
        self,
        swath: Swath,
        read: Callable[[int, int], Floats],
        altimeter: Floats,
        ground: tuple[bool, bool],
        warnings: list[str],
    ) -> None:
        self.swath, self.ground, self._read, self._warnings = swath, ground, read, warnings
        self._half, self._sample = swath.half, swath.sample
        self._ranges = np.arange(swath.half) + 0.5
        self._slant = ~np.array(ground)

        everyone = np.arange(len(swath.counts))
        some = thinned(everyone, _PINGS_FOR_GAIN)
        self._port_from_far = True
        echoes = self._echoes(some)
        # Added to every echo, so that silence has a logarithm.
        self._faint = 0.02 * float(np.nanmedian(echoes[echoes > 0])) if (echoes > 0).any() else 1.0
        port, starboard = (side.any() for side in swath.counts.T)
        if port and starboard and ground[0] == ground[1]:
            self._port_from_far = self._is_port_from_far(some)
        elif port:
            self._port_from_far = self._ends_in_water(some, altimeter[some] * swath.ranged)
        water, self.altitude = self._floor(altimeter * swath.ranged)
        # (pings, port and starboard, 1)
        self._water = np.where(self._slant, water[:, None], PULSE * swath.half)[..., None]
        # The receiver's gain changes with the sonar's range setting, so each gets its own fit.
        ranges = np.log(np.maximum(swath.far.max(axis=1), self._sample))
        self._setting = np.unique(np.rint(ranges / 0.05), return_inverse=True)[1]
        self._gains = [
            self._gain(thinned(everyone[self._setting == i], _PINGS_FOR_GAIN))
            for i in range(self._setting.max() + 1)
        ]

    def rows(self, rows: slice) -> tuple[NDArray[np.uint8], Mask]:
        """The pixels of these rows, and where they show the floor and not the water column.

        128 is the usual echo at that range. The step of `rows` thins the columns too.
        """
        pings, step = np.arange(len(self.swath.counts))[rows], rows.step or 1
        pixels = np.empty((len(pings), len(range(0, 2 * self._half, step))), np.uint8)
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
        return pixels, valid

    def _echoes(self, pings: Integers) -> Floats:
        """(pings, port and starboard, near to far). NaN where nothing was heard."""
        echoes = np.full((len(pings), 2, self._half), np.nan, np.float32)
        edges = np.arange(self._half + 1) * self._sample
        for i, which in np.ndindex(len(pings), 2):
            at = int(pings[i]), which
            if self.swath.counts[at]:
                values, near, far = self._read(*at), self.swath.near[at], self.swath.far[at]
                values = values[::-1] if which == 0 and self._port_from_far else values
                places = (edges - near) * (len(values) / (far - near))
                sums = np.interp(places, np.arange(len(values) + 1), np.r_[0, np.cumsum(values)])
                heard = (places[:-1] > -0.01) & (places[1:] < len(values) + 0.01) & values.any()
                echoes[i, which, heard] = (np.diff(sums) / np.diff(places))[heard]
        return echoes

    def _logs(self, pings: Integers) -> Floats:
        return np.asarray(np.log(self._echoes(pings) + np.float32(self._faint)))

    def _is_port_from_far(self, pings: Integers) -> bool:
        """Port usually runs from far to near, unless it matches starboard better the other way."""
        differences = []
        for way in (True, False):
            self._port_from_far = way
            logs = ndimage.uniform_filter1d(np.nan_to_num(self._logs(pings)), 9, axis=2)
            apart = logs[:, 0] - logs[:, 1]
            differences.append(np.abs(apart - np.median(apart)).mean())
        return not differences[1] < 0.8 * differences[0]

    def _ends_in_water(self, pings: Integers, recorded: Floats) -> bool:
        """Whether port runs from far to near, judged with no starboard to compare it with."""
        steps = []
        for way in (True, False):
            self._port_from_far = way
            bottom, step = _bottom(self._logs(pings)[:, 0]) if self._slant[0] else (recorded, 0)
            known = recorded > 0
            agrees = step and known.any()
            agrees = (
                agrees and 0.7 < np.median(recorded[known] / bottom[known]) / self._sample < 1.4
            )
            steps.append((bool(agrees), step))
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
        if self.swath.counts[:, self._slant].any():
            bottom, _ = _bottom(np.nanmean(self._logs(some)[:, self._slant], axis=1))
        found, recorded = np.interp(everyone, some, bottom), recorded / self._sample
        altitude = found
        if (known := (recorded > 0) & (recorded < self._half)).mean() > 0.5:
            altitude = ndimage.median_filter(filled(recorded, known), 9, mode="nearest")
            # An altimeter that has lost the floor, or counts in another unit, is not believed.
            if found.any() and not 0.7 < np.median(altitude / found) < 1.4:
                self._warnings.append(
                    "its recorded altitude disagrees with its echoes, so the bottom in the echoes "
                    "was used."
                )
                altitude = found
        deepest = ndimage.maximum_filter1d(np.clip(found, altitude, 1.3 * altitude), 5)
        return np.maximum(deepest + GLARE * self._half, PULSE * self._half), altitude * self._sample

    def _on_floor(self, pings: Integers) -> Mask:
        return np.asarray(self._ranges > self._water[pings])

    def _angles(self, pings: Integers) -> Floats:
        """From 0 at grazing incidence to `_ANGLES` straight down."""
        sines = np.minimum(self._water[pings] / self._ranges, 1)
        return np.asarray(_ANGLES * sines)

    def _at_angles(self, by_angle: Floats, pings: Integers) -> Floats:
        return np.asarray(np.interp(self._angles(pings), np.arange(_ANGLES) + 0.5, by_angle))

    def _gain(self, pings: Integers) -> tuple[Floats, Floats]:
        """The usual log echo, as the sum of a part by range and a part by the angle of the beam."""
        logs = np.where(self._on_floor(pings), self._logs(pings), np.nan)
        bins = np.broadcast_to(self._angles(pings).astype(int), logs.shape)
        by_angle: Floats = np.zeros(_ANGLES)
        for _ in range(2):
            usual = np.nanmedian(logs - self._at_angles(by_angle, pings), axis=0)
            by_range = ndimage.median_filter(
                list(map(_bridged, usual)), (1, odd(self._half // 30)), mode="nearest"
            )
            left = (logs - by_range)[::3]
            by_angle = _bridged(
                np.array([np.nanmedian(left[bins[::3] == i]) for i in range(_ANGLES)])
            )
        return by_range, by_angle


def _bottom(logs: Floats) -> tuple[Floats, float]:
    return find_bottom(np.nan_to_num(logs, nan=float(np.nan_to_num(np.nanmedian(logs)))))


def _bridged(values: Floats) -> Floats:
    return filled(values, ~np.isnan(values))
