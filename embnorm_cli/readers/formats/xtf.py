"""A side-scan line as a waterfall: a ping a row, port on the left, with an even gain."""

import math
from pathlib import Path
from typing import BinaryIO

import numpy as np
from scipy import ndimage

from embnorm_cli.readers.formats.xtf_pings import Line, index_line, read_samples
from embnorm_cli.readers.placement import Placement
from embnorm_cli.readers.raster import STREAMED_ABOVE, Opening, Plane, Raster, Rows, require_size
from embnorm_cli.sonar.track import track_of
from embnorm_cli.sonar.water import GLARE, PULSE, find_bottom
from embnorm_cli.support.arrays import Floats, Integers, Mask, odd, thinned

_MOST_SAMPLES, _PINGS_FOR_BOTTOM, _PINGS_FOR_GAIN, _PINGS_AT_ONCE = 2048, 3000, 600, 512
# An echo this many times the usual one, or as much weaker, is white or black.
_FULL_SCALE = math.log(12)
_ANGLES = 24


def open_file(path: Path, opening: Opening) -> Raster:
    """Open `path`, which stays open until `opening.cleanup` ends."""
    file = opening.cleanup.enter_context(path.open("rb"))
    line = index_line(file, opening.channel)
    waterfall = _Waterfall(file, line, max(opening.limit, opening.streamed_limit))
    shape = len(line.pings), 2 * waterfall.half

    def read(time: int, depth: int) -> Plane:
        require_size(*shape, 1, opening.limit)
        return waterfall.rows(slice(None))

    metres = waterfall.sample if waterfall.ranged else None
    track = track_of(line.pings, line.in_degrees, waterfall.half, metres, waterfall.altitude)
    rows = Rows(shape, waterfall.rows) if math.prod(shape) > STREAMED_ABOVE else None
    return Raster(read, placement=Placement(track=track), warnings=tuple(line.warnings), rows=rows)


class _Waterfall:
    """Every ping is resampled to `half` samples a side, each `sample` metres of slant range."""

    def __init__(self, file: BinaryIO, line: Line, limit: float) -> None:
        self._file, self._infos, self._sides = file, line.infos, line.pings["sides"].copy()
        sides, heard = self._sides, self._sides["count"] > 0
        self.ranged = bool((sides["far"] > 0).any())
        unranged = heard & (sides["far"] == 0)
        sides["far"][unranged] = (
            np.median(sides["far"][sides["far"] > 0]) if self.ranged else sides["count"][unranged]
        )
        finest = float(np.median((sides["far"] - sides["near"])[heard] / sides["count"][heard]))
        # One ping with a wild range must not squeeze all the others.
        farthest = float(np.quantile(sides["far"][heard], 0.99, method="higher"))
        self.half = min(max(round(farthest / finest), 1), _MOST_SAMPLES)
        self.sample, self._ranges = farthest / self.half, np.arange(self.half) + 0.5
        require_size(len(sides), 2 * self.half, 1, limit)

        everyone = np.arange(len(sides))
        some = thinned(everyone, _PINGS_FOR_GAIN)
        self._port_from_far, self._faint = True, 0.0
        echoes = self._echoes(some)
        self._faint = 0.02 * float(np.nanmedian(echoes[echoes > 0])) if (echoes > 0).any() else 1.0
        self._port_from_far = self._is_port_from_far(some)
        self._water, self.altitude = self._floor(line.pings["altitude"] * self.ranged)
        # The receiver's gain goes with the range that is set.
        ranges = np.log(np.maximum(sides["far"].max(axis=1), self.sample))
        self._setting = np.unique(np.rint(ranges / 0.05), return_inverse=True)[1]
        self._gains = [
            self._gain(thinned(everyone[self._setting == i], _PINGS_FOR_GAIN))
            for i in range(self._setting.max() + 1)
        ]

    def rows(self, rows: slice) -> Plane:
        """8-bit; 128 is the usual echo at that range. The water column is shown, but not valid."""
        pings, step = np.arange(len(self._sides))[rows], rows.step or 1
        pixels = np.empty((len(pings), len(range(0, 2 * self.half, step))), np.uint8)
        valid = np.empty(pixels.shape, bool)
        for start in range(0, len(pings), _PINGS_AT_ONCE):
            done, some = slice(start, start + _PINGS_AT_ONCE), pings[start : start + _PINGS_AT_ONCE]
            logs = self._logs(some)
            for setting in np.unique(self._setting[some]):
                (by_range, by_angle), these = self._gains[setting], self._setting[some] == setting
                logs[these] -= by_range + self._at_angles(by_angle, some[these])
            shade = np.nan_to_num(128 + 127 * np.clip(logs / _FULL_SCALE, -1, 1))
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
                values = read_samples(self._file, side, self._infos[which])
                values = values[::-1] if which == 0 and self._port_from_far else values
                places = (edges - side["near"]) * (len(values) / (side["far"] - side["near"]))
                sums = np.interp(places, np.arange(len(values) + 1), np.r_[0, np.cumsum(values)])
                heard = (places[:-1] > -0.01) & (places[1:] < len(values) + 0.01) & values.any()
                echoes[i, which, heard] = (np.diff(sums) / np.diff(places))[heard]
        return echoes

    def _logs(self, pings: Integers) -> Floats:
        return np.asarray(np.log(self._echoes(pings) + np.float32(self._faint)))

    def _is_port_from_far(self, pings: Integers) -> bool:
        """That is the custom. It is broken if port then looks like starboard's mirror image."""
        differences = []
        for way in (True, False):
            self._port_from_far = way
            logs = ndimage.uniform_filter1d(np.nan_to_num(self._logs(pings)), 9, axis=2)
            apart = logs[:, 0] - logs[:, 1]
            differences.append(np.abs(apart - np.median(apart)).mean())
        return not (all(self._infos) and differences[1] < 0.8 * differences[0])

    def _floor(self, recorded: Floats) -> tuple[Floats, Floats]:
        """For each ping, how many samples to leave out, and the altitude in metres."""
        everyone = np.arange(len(recorded))
        some = thinned(everyone, _PINGS_FOR_BOTTOM)
        logs = np.nanmean(self._logs(some), axis=1)
        bottom, _ = find_bottom(np.nan_to_num(logs, nan=np.nan_to_num(np.nanmedian(logs))))
        found, altitude = np.interp(everyone, some, bottom), recorded / self.sample
        if (known := (altitude > 0) & (altitude < self.half)).mean() > 0.5:
            altitude = np.interp(everyone, everyone[known], altitude[known])
            altitude = ndimage.median_filter(altitude, 9, mode="nearest")
            # An altimeter that has lost the floor, or counts in another unit, is not believed.
            doubtful = found.any() and not 0.7 < np.median(altitude / found) < 1.4
            altitude = found if doubtful else altitude
        else:
            altitude = found
        deepest = ndimage.maximum_filter1d(np.clip(found, altitude, 1.3 * altitude), 5)
        return np.maximum(deepest + GLARE * self.half, PULSE * self.half), altitude * self.sample

    def _on_floor(self, pings: Integers) -> Mask:
        return np.asarray(self._ranges > self._water[pings, None, None])

    def _angles(self, pings: Integers) -> Floats:
        """From 0 at grazing incidence to `_ANGLES` straight down."""
        sines = np.minimum(self._water[pings, None, None] / self._ranges, 1)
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
                list(map(_bridged, usual)), (1, odd(self.half // 30)), mode="nearest"
            )
            left = (logs - by_range)[::3]
            by_angle = _bridged(
                np.array([np.nanmedian(left[bins[::3] == i]) for i in range(_ANGLES)])
            )
        return by_range, by_angle


def _bridged(values: Floats) -> Floats:
    """With each NaN taken from the values around it."""
    known = np.flatnonzero(~np.isnan(values))
    return (
        np.interp(np.arange(len(values)), known, values[known])
        if known.size
        else np.zeros(len(values))
    )
