"""Find the sea floor in a side-scan waterfall, and so the water column before it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, Mask, channel_mean, odd, thinned
from embnorm_cli.support.monitor import Monitor

# Left out, as shares of the range: the outgoing pulse, and the floor's first echo, which is
# bright and unsteady.
PULSE, GLARE = 0.02, 0.025
# The floor is at least this much brighter than the water, in natural logarithms.
_LEAST_STEP = 0.4
# From ping to ping, the echo usually changes by more than this. A photograph is smoother.
_LEAST_SPECKLE = 0.03
_MOST_PINGS = 4000


def find_bottom(logs: Floats) -> tuple[Floats, float]:
    """For log echoes (pings, near to far): the sample at which each ping meets the floor.

    Also how much brighter the floor is than the water. If that is little, all are at 0.
    """
    pings, count = logs.shape
    skip, reach = int(PULSE * count) + 1, max(3, count // 40)
    places = np.arange(skip + 2, int(0.8 * count) - reach)
    if not places.size:
        return np.zeros(pings), 0
    smooth = ndimage.uniform_filter1d(logs, 5, axis=0)
    sums = np.pad(np.cumsum(smooth, axis=1), ((0, 0), (1, 0)))
    after = (sums[:, places + reach] - sums[:, places]) / reach
    rise = after - (sums[:, places] - sums[:, [skip]]) / (places - skip)
    steps = rise.max(axis=1, keepdims=True)
    # The floor may brighten further out. Its edge is the sharpest step near the first rise.
    first = np.argmax(rise >= 0.5 * steps, axis=1)[:, None]
    starts = np.maximum(places - reach, skip)
    sharp = after - (sums[:, places] - sums[:, starts]) / (places - starts)
    near = np.abs(np.arange(len(places)) - first - reach / 2) <= reach
    bottom = places[np.argmax(np.where(near, sharp, -np.inf), axis=1)]
    steady = ndimage.median_filter(bottom, 15, mode="nearest").astype(float)
    edge, each = steady.astype(int), np.arange(pings)
    water = (sums[each, edge] - sums[:, skip]) / (edge - skip)
    step = float(np.median((sums[each, edge + reach] - sums[each, edge]) / reach - water))
    # Water is also darker than the floor as a whole. That tells it from a chance dip in the echo.
    overall = float(np.median((sums[:, -1] - sums[each, edge]) / (count - edge) - water))
    step = min(step, 2 * overall)
    wavering = float(np.median(np.abs(bottom - steady)))
    return (steady, step) if step > _LEAST_STEP and wavering < reach else (np.zeros(pings), 0)


def log_echoes(grey: Floats, low: float, usual: float) -> Floats:
    """Logarithms of a picture's grey values, given its black level and its median."""
    return np.asarray(np.log(np.maximum(grey - low, 0) + 0.15 * (usual - low) + 1e-30))


class Water(NamedTuple):
    """The water column of a picture.

    track : where the towfish's track lies, as a share of the width.
    reach : for each row of the full picture, how many columns from the track are water or glare.
    low, usual : the picture's black level and its median.
    certain : whether it is speckled and both sides meet the floor at one range, as only in sonar.
    """

    track: float
    reach: Floats
    low: float
    usual: float
    certain: bool


def find_water(scene: Scene, *, one_sided: bool = True) -> Water | None:
    """In a picture with a ping a row. If it may be `one_sided`, the track may be at either side."""
    every = odd(1 + len(scene.valid) // _MOST_PINGS)
    grey = np.where(scene.valid[::every], channel_mean(scene.pixels[::every]), np.nan)
    if np.isnan(grey).all():
        return None
    low, usual = np.nanquantile(grey, (0.001, 0.5))
    logs = log_echoes(np.nan_to_num(grey, nan=usual), low, usual)
    half = logs.shape[1] // 2
    port, starboard = logs[:, :half][:, ::-1], logs[:, logs.shape[1] - half :]
    sides = {0.5: (port + starboard) / 2, 0.0: logs, 1.0: logs[:, ::-1]}
    track, (bottom, step) = 0.5, find_bottom(sides[0.5])
    if one_sided and not step:
        found = {place: find_bottom(sides[place]) for place in (0.0, 1.0)}
        track, (bottom, step) = max(found.items(), key=lambda one: one[1][1])
    if not step:
        return None
    speckle = np.median(np.abs(np.diff(thinned(logs.T, 64), axis=1))) if len(logs) > 1 else 0
    is_sonar = track == 0.5 and speckle > _LEAST_SPECKLE
    certain = is_sonar and all(_steps_at(side, bottom) for side in (port, starboard))
    reach = (ndimage.maximum_filter1d(bottom, 9) + GLARE * sides[track].shape[1]) * scene.step
    rows = np.arange(len(reach)) * every * scene.step
    reach = np.interp(np.arange(scene.full_shape[0]), rows, reach)
    return Water(track, reach, float(low), float(usual), bool(certain))


def _steps_at(logs: Floats, bottom: Floats) -> bool:
    """Whether most pings of one side get brighter at `bottom`."""
    reach, each = max(3, logs.shape[1] // 40), np.arange(len(logs))[:, None]
    places = np.maximum(bottom.astype(int)[:, None] + np.arange(-reach, reach), 0)
    water, floor = logs[each, places].reshape(-1, 2, reach).mean(axis=2).T
    return bool(np.quantile(floor - water, 0.3) > _LEAST_STEP / 2)


def certain_water(scene: Scene) -> Water | None:
    """The water column, if the picture is surely a sweep. Black water may be among its fill."""
    whole = scene if scene.fill is None else replace(scene, valid=scene.valid | scene.fill)
    water = find_water(whole, one_sided=False)
    return water if water and water.certain else None


def black_water(scene: Scene) -> Mask:
    """Where a sweep's water column is. One with straight edges is a dropout."""
    water = certain_water(scene)
    if water is None or np.ptp(water.reach) <= scene.step:
        return np.zeros(scene.shape, bool)
    apart = np.abs((np.arange(scene.shape[1]) + 0.5) * scene.step - scene.full_shape[1] / 2)
    return np.asarray(apart <= water.reach[:: scene.step, None])


def without_water(scene: Scene, monitor: Monitor) -> Scene:
    """Leave out the water column of a picture with a ping a row.

    The towfish's track may run down the middle of the picture or along either side.
    """
    water, width = find_water(scene), scene.full_shape[1]
    if water is None:
        monitor.warn("no water column was found in it, so none was left out.")
        return scene

    def on_floor(part: Scene, rows: slice, columns: slice) -> Scene:
        apart = np.abs(np.arange(width)[columns] + 0.5 - water.track * width)
        return replace(part, valid=part.valid & (apart > water.reach[rows, None]))

    return scene.changed(on_floor).without(None, ())
