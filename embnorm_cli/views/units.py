"""Scale pixels to the range 0 to 1, whatever their unit and offset."""

from typing import NamedTuple

import numpy as np

from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array, Floats, Mask, strips


class Units(NamedTuple):
    """(value − offset) · gain lies between 0 and 1 in every channel."""

    offset: Floats
    gain: Floats

    def apply(self, pixels: Array, valid: Mask) -> Floats:
        """As float32, and 0 where not `valid`."""
        # An offset of 10⁶ on a range of 10 needs the precision of float64.
        precise = (
            np.float32 if pixels.dtype.itemsize < 4 and pixels.dtype.kind != "f" else np.float64
        )
        with np.errstate(all="ignore"):
            unit = pixels * self.gain.astype(precise)
            unit -= (self.offset * self.gain).astype(precise)
            unit = unit.astype(np.float32, copy=False)
        if not valid.all():
            unit[~valid] = 0
        return np.asarray(unit)


def units_of(scene: Scene) -> Units:
    """From the range of the valid pixels. A constant channel gets a gain of 0."""
    channels = scene.pixels.shape[2]
    low, high = np.full(channels, np.inf), np.full(channels, -np.inf)
    for rows in strips(scene.pixels):
        pixels, valid = scene.pixels[rows], scene.valid[rows]
        if valid.any():
            values = pixels.reshape(-1, channels) if valid.all() else pixels[valid]
            values = np.ascontiguousarray(values.T)
            low = np.minimum(low, values.min(axis=1))
            high = np.maximum(high, values.max(axis=1))
    varies = high > low
    # Colours and the bands of a cube share one unit. Other channels may each have their own.
    if varies.any() and (channels == 3 or scene.kind == "cube"):
        low[varies], high[varies] = low[varies].min(), high[varies].max()
    # Halved first, since the whole range of float64 would overflow.
    half_range = high / 2 - low / 2
    usable = half_range > 1e-300
    return Units(low, np.divide(0.5, half_range, out=np.zeros(channels), where=usable))
