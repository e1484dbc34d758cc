"""The figures by which a person tells a cell that fires from noise."""

from typing import NamedTuple

import numpy as np

from embnorm_cli.decision.traces import Traces
from embnorm_cli.support.arrays import Floats, Integers

# The median step between two values of normal noise, in standard deviations.
_MEDIAN_STEP = 0.6745 * np.sqrt(2)


class Measures(NamedTuple):
    """A value for each cell; NaN where it is not defined.

    snr : the height of the trace's peak over its median, in standard deviations of its noise.
    skewness : near 0 for noise, and high for a trace that rests and sometimes rises.
    """

    snr: Floats
    skewness: Floats
    peak_dff: Floats

    def best_first(self) -> Integers:
        """The cells' indices by falling skewness."""
        return np.argsort(-self.skewness, kind="stable")


def measures_of(traces: Traces) -> Measures:
    """From each cell's ΔF/F, or from its mean if it has none."""
    values = np.full((3, traces.mean.shape[1]), np.nan)
    for cell, (dff, mean) in enumerate(zip(traces.dff.T, traces.mean.T, strict=True)):
        line = dff[np.isfinite(dff)]
        if line.size:
            values[2, cell] = line.max()
        else:
            line = mean[np.isfinite(mean)]
        if line.size and (spread := np.ptp(line)):
            line = (line - line.mean()) / spread
            # Steps from frame to frame are mostly noise, however often the cell fires.
            noise = np.median(np.abs(np.diff(line))) / _MEDIAN_STEP
            values[0, cell] = (line.max() - np.median(line)) / (noise or np.nan)
            values[1, cell] = np.mean(line**3) / line.std() ** 3
    return Measures(*values)
