"""Find the sea floor in a side-scan waterfall, and so the water column before it."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, Mask, odd
from embnorm_cli.support.monitor import Monitor

# Left out, as shares of the range: the outgoing pulse, and the floor's first echo, which is
# bright and unsteady.
PULSE, GLARE = 0.02, 0.025
# The floor is at least this much brighter than the water, in natural logarithms.
_LEAST_STEP = 0.4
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
    step = min(
        step, 2 * float(np.median((sums[:, -1] - sums[each, edge]) / (count - edge) - water))
    )
    wavering = float(np.median(np.abs(bottom - steady)))
    return (steady, step) if step > _LEAST_STEP and wavering < reach else (np.zeros(pings), 0)


def without_water(scene: Scene, monitor: Monitor) -> Scene:
    """Leave out the water column of a picture with a ping a row.

    The towfish's track may run down the middle of the picture or along either side.
    """
    every = odd(1 + len(scene.valid) // _MOST_PINGS)
    grey = np.where(scene.valid[::every], scene.pixels[::every].mean(axis=2), np.nan)
    low, usual = np.nanquantile(grey, (0.001, 0.5))
    logs = np.log(
        np.maximum(np.nan_to_num(grey, nan=usual) - low, 0) + 0.15 * (usual - low) + 1e-30
    )
    half = logs.shape[1] // 2
    folded = (logs[:, :half][:, ::-1] + logs[:, -half:]) / 2
    # Where the track may lie, as a share of the width.
    sides = {0.5: folded, 0.0: logs, 1.0: logs[:, ::-1]}
    found = {track: find_bottom(one) for track, one in sides.items()}
    track = 0.5 if found[0.5][1] else max(found, key=lambda place: found[place][1])
    bottom, step = found[track]
    if not step:
        monitor.warn("no water column was found in it, so none was left out.")
        return scene
    height, width = scene.full_shape
    reach = (ndimage.maximum_filter1d(bottom, 9) + GLARE * sides[track].shape[1]) * scene.step
    reach = np.interp(np.arange(height), np.arange(len(reach)) * every * scene.step, reach)

    def floor(rows: slice, columns: slice) -> Mask:
        return np.asarray(
            np.abs(np.arange(width)[columns] + 0.5 - track * width) > reach[rows, None]
        )

    return scene.changed(lambda part, *place: replace(part, valid=part.valid & floor(*place)))
