"""Recognise a side-scan waterfall, and weigh its heat and its peaks by their shadows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from embnorm_cli.findings.peaks import MARGIN, THICK, Peak, connected, grown
from embnorm_cli.image.contrast import grey_copy
from embnorm_cli.image.presets import Emphasis, Preset
from embnorm_cli.image.views.resampling import units_of
from embnorm_cli.scene import Scene
from embnorm_cli.sonar.water import certain_water, find_water, log_echoes
from embnorm_cli.sonar.waterfall import FULL_SCALE
from embnorm_cli.support.arrays import Floats, Mask, channel_mean

# A shadow is sought within so many rows of a peak, and so many columns before and beyond it.
_ROWS, _BEFORE, _BEYOND = 6, 8, 24
# It is a patch of this size, and is compared with so many rows before and after it.
_PATCH, _ALONG = (3, 5), 64
# A shadow of this depth, in natural logarithms, leaves a score whole.
_FULL_DEPTH = 1.5
# A peak beside a hotter one is so many times the median, and so many times the heat between them.
_LEAST_BESIDE, _CLEAR = 4, 1.3
# It needs a shadow this deep, and keeps this share of its score.
_OWN_SHADOW, _BESIDE = 0.6, 0.125
# What is left of a score with no shadow, in the water column, at the edge, and in a streak.
_UNSHADOWED, _IN_WATER, _AT_EDGE, _IN_STREAK = 0.2, 0.25, 0.4, 0.25
# The edge is so many pixels wide, and a streak runs so many either way.
_EDGE, _STREAK = 4, 128
# Water is darker than this share of the usual brightness.
_DARKER = 0.9
# For the heatmap, shadows are sought at half size, up to so many rows and columns from an echo.
_REACH, _BLUR = (5, 13), 2
# The factor is this power of how many times darker than the floor a shadow is.
_POWER = 0.25
# Rocks and ripples are groups of like patches too, so the early eigenvectors count for less.
_EARLY = 0.3


class _Neighbour(Peak):
    """A peak in the warm area of a hotter one."""


@dataclass
class SideScan:
    """A waterfall with a ping a row, as a `findings.shapes.Ranking` of the peaks of its heatmap.

    logs(rows, columns) : the natural logarithms of those echoes; NaN where they are left out.
    track : the column of the towfish's track.
    water : for each row, how many columns from the track the clear floor begins.
    """

    heatmap: Floats
    logs: Callable[[slice, slice], Floats]
    track: float
    water: Floats

    def __post_init__(self) -> None:
        # The warm areas in the rows of the objects so far: their own highlights and shadows.
        self._abreast = np.zeros(self.heatmap.shape, bool)

    def _shadow_depth(self, peak: Peak) -> float:
        """How much darker than the floor it gets just beyond the peak, in natural logarithms."""
        step = 1 + peak.thickness // _ALONG  # So that a large object fits among the pixels.
        rows, row = _around(peak.row, _ALONG, step)
        columns, at = _around(peak.col, _BEYOND, step)
        outward = peak.col >= self.track
        before = slice(max(at - _BEFORE, 0), None) if outward else slice(at + _BEFORE + 1)
        logs = self.logs(rows, columns)[:, before]
        known = np.isfinite(logs)
        if not known.any():
            return 0
        logs = ndimage.uniform_filter(np.where(known, logs, logs[known].mean()), _PATCH)
        # A shadow is darker than the floor in both earlier and later pings, which an edge is not.
        floor = np.minimum(_median(logs[: row + 1]), _median(logs[row:]))
        return float((floor - logs[max(row - _ROWS, 0) : row + _ROWS + 1]).max())

    def beside(self, row: int, column: int, usual: float) -> Peak | None:
        """The heat must fall on every way to a hotter peak, and it needs a shadow of its own."""
        score = float(self.heatmap[row, column])
        if score <= _LEAST_BESIDE * usual or self._abreast[row, column]:
            return None
        where, core = connected(self.heatmap, (row, column), score / _CLEAR, score)
        if (self.heatmap[where][core] > score).any():
            return None
        peak = _Neighbour(row, column, score, usual, where, grown(core, MARGIN), core)
        return peak if self._shadow_depth(peak) >= _OWN_SHADOW else None

    def take(self, peak: Peak, shape: Mask) -> float:
        """Note an object, and give the share of its score that it keeps."""
        self._abreast[peak.where] |= peak.ground & grown(shape, 3).any(axis=1, keepdims=True)
        heatmap, row, column = self.heatmap, peak.row, peak.col
        weight = min(max(self._shadow_depth(peak) / _FULL_DEPTH, _UNSHADOWED), 1)
        if isinstance(peak, _Neighbour):
            weight *= _BESIDE
        if abs(column - self.track) < self.water[row]:
            weight *= _IN_WATER
        if min(row, column, len(heatmap) - 1 - row, heatmap.shape[1] - 1 - column) < _EDGE:
            weight *= _AT_EDGE
        if peak.thickness >= THICK:
            return weight
        # Heat that runs on along the track or along the ping is a ledge or a fault of the sonar.
        lines = (
            heatmap[_around(row, down, 1)[0], _around(column, out, 1)[0]]
            for down, out in ((_STREAK, 2), (2, _STREAK))
        )
        streak = max(float(_median(line[~np.isnan(line)])) for line in lines)
        return float(weight * np.clip(np.sqrt(peak.usual / max(streak, 1e-30)), _IN_STREAK, 1))


def _around(middle: int, reach: int, step: int) -> tuple[slice, int]:
    """Up to `reach` steps either way from `middle`, and the place of `middle` among them."""
    before = min(reach, middle // step)
    return slice(middle - before * step, middle + reach * step + 1, step), before


def _median(values: Floats) -> Floats:
    """Along the first axis. On small arrays this is several times quicker than `np.median`."""
    return np.asarray(np.sort(values, axis=0)[len(values) // 2])


def side_scan_of(scene: Scene, heatmap: Floats) -> SideScan | None:
    """None if the scene is no waterfall. A picture is one if it has a water column."""

    def grey(rows: slice, columns: slice) -> Floats:
        values = channel_mean(scene.pixels[rows, columns])
        return np.where(scene.valid[rows, columns], values, np.nan)

    if track := scene.placement.own:
        middle, none = track.half / scene.step, np.zeros(len(heatmap))
        return SideScan(heatmap, lambda *box: grey(*box) * (FULL_SCALE / 127), middle, none)
    # Many pictures are dark along one side. That is water only if it was left out as such.
    left_out = np.array([np.isnan(heatmap[:, at]).all() for at in (0, heatmap.shape[1] // 2, -1)])
    if not (left_out.any() or scene.middle_brightness() < _DARKER):
        return None
    water = find_water(scene, one_sided=bool(left_out.any()))
    if water is None or not (water.certain or left_out[round(2 * water.track)]):
        return None
    return SideScan(
        heatmap,
        lambda *box: log_echoes(grey(*box), water.low, water.usual),
        water.track * heatmap.shape[1],
        water.reach[:: scene.step] / scene.step,
    )


def is_sweep(scene: Scene) -> bool:
    """Whether it is a raw line, or a picture with speckle and a water column down its middle."""
    return scene.placement.subject == "sonar" or certain_water(scene) is not None


def for_sweeps(preset: Preset, scene: Scene) -> Preset:
    """Each score counts against those at its range, and a shadow takes the place of contrast.

    The floor's first echo is a cluster of patches and is bright, so both the early eigenvectors and
    the contrast would make it the strongest finding. It lies at one range in every ping, though,
    and unlike an object it casts no shadow.
    """
    shadows = partial(_shadows, logarithmic=scene.placement.subject == "sonar")
    return replace(preset, sweep=True, early=_EARLY, emphasis=Emphasis("shadow", shadows))


def _shadows(scene: Scene, *, logarithmic: bool) -> Floats:
    """The logarithm of the factor, on a grid that covers the scene."""
    units = units_of(scene)
    grey, valid = grey_copy(scene, 2, units)
    if logarithmic:
        logs = grey * (FULL_SCALE / 127 / units.gain.max())
    else:
        logs = log_echoes(grey, 0, float(np.median(grey[valid])) + 1e-3)
    logs = ndimage.uniform_filter(logs, _PATCH)
    depth = (ndimage.uniform_filter1d(logs, _ALONG + 1, axis=0) - logs) * valid
    deepest = ndimage.maximum_filter(np.maximum(depth, 0), _REACH)
    return np.asarray(_POWER * ndimage.gaussian_filter(deepest, _BLUR))
