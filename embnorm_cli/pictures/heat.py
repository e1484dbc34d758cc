"""The colours of heat on the review page: cool under a pivot, and hot over it."""

import numpy as np

from embnorm_cli.support.arrays import Array, Floats

# Multiples of the pivot, evenly spaced in logarithms.
TICKS = (0.25, 1, 4, 16)
# Where along that scale, then red, green, blue and opacity. The pivot is at a third.
STOPS = (
    (0, 60, 130, 255, 0), (0.2, 60, 130, 255, 0), (0.333, 60, 130, 255, 110),
    (0.334, 225, 30, 50, 120), (0.667, 255, 120, 0, 140), (1, 255, 235, 70, 150),
)  # fmt: skip


def heat_colours(heat: Floats, pivot: float) -> Array:
    """8-bit RGBA."""
    ratio = np.maximum(np.nan_to_num(heat.astype(float)) / pivot, TICKS[0])
    level = np.log(ratio / TICKS[0]) / np.log(TICKS[-1] / TICKS[0])
    # Few levels compress well, and none straddles the pivot.
    level = (np.ceil(level * 24) - 0.5) / 24
    places, *channels = np.transpose(STOPS)
    return np.dstack([np.interp(level, places, channel) for channel in channels]).astype(np.uint8)
