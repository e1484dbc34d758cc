"""A movie's cells: each one's fluorescence over time, the neuropil's around it, and ΔF/F."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Floats, Integers, Mask
from embnorm_cli.support.monitor import Monitor

# The share of the neuropil's light that shows in a cell, as is customary for two-photon data.
_NEUROPIL = 0.7
_GAP, _RING = 2, 8
_SAME_RATE = 0.01
_RESTING, _BASELINES, _LEAST_FRAMES = 20, 8, 100
# The median step between two values of normal noise, in standard deviations.
_MEDIAN_STEP = 0.6745 * np.sqrt(2)


class Cell(NamedTuple):
    """A list of pixels, since the user's cells may overlap.

    number : as in the tables and the pictures. name : as in the ROI set.
    """

    number: int
    name: str
    rows: Integers
    columns: Integers

    @property
    def centre(self) -> tuple[float, float]:
        """Row and column."""
        return float(self.rows.mean()), float(self.columns.mean())

    def within(self, valid: Mask) -> "Cell":
        """Without the pixels that are left out."""
        kept = valid[self.rows, self.columns]
        return self._replace(rows=self.rows[kept], columns=self.columns[kept])

    def cut_out(self, margin: int, shape: Sequence[int]) -> tuple[tuple[slice, slice], Mask]:
        """The box of a frame of `shape` that reaches `margin` around it, and its pixels there."""
        down, across = (
            slice(max(int(at.min()) - margin, 0), min(int(at.max()) + 1 + margin, side))
            for at, side in zip((self.rows, self.columns), shape, strict=True)
        )
        inside = np.zeros((down.stop - down.start, across.stop - across.start), bool)
        inside[self.rows - down.start, self.columns - across.start] = True
        return (down, across), inside


def cells_in(labels: Integers) -> list[Cell]:
    """A cell for each value above 0, which is its number."""
    places = ndimage.value_indices(labels, ignore_value=0)
    return [Cell(int(value), f"{int(value):04d}", *places[value]) for value in sorted(places)]


@dataclass(frozen=True, eq=False)
class Traces:
    """Arrays of (frames, cells), with the cells in the order of `regions`.

    time : (frames,) in seconds, or None if the file does not say.
    mean, neuropil : over the cell's pixels, and over a ring around it that holds no cell.
    dff : (F − F₀) / F₀, where F is `mean` less 0.7 of the neuropil's changes, and F₀ is its
        running 20th percentile. NaN where F₀ is not above 0.
    """

    time: Floats | None
    mean: Floats
    neuropil: Floats
    dff: Floats


def traces_of(scene: Scene, cells: Sequence[Cell], rate: float | None) -> Traces:
    """One more pass over the frames. A dropped frame is NaN. The file's times go before `rate`."""
    movie, count = scene.movie, len(cells)
    assert movie
    values = np.full((len(movie.kept), 2 * count), np.nan)
    if count:
        weights = _weights(cells, scene.valid)
        used = np.unique(weights.indices)
        means = weights[:, used]
        values[movie.kept] = np.vstack(
            [[means @ frame.ravel()[used] for frame in chunk] for chunk in movie.chunks()]
        )
        values[:, weights.sum(axis=1) == 0] = np.nan
    mean, neuropil = values[:, :count], values[:, count:]
    dff = np.full(mean.shape, np.nan)
    own, around = mean[movie.kept], np.nan_to_num(neuropil[movie.kept])
    corrected = own - _NEUROPIL * (around - _baseline(around))
    rest = _baseline(corrected)
    dff[movie.kept] = (corrected - rest) / np.where(rest > 0, rest, np.nan)
    time = stored_times(scene)
    if time is None and rate is not None:
        time = np.arange(len(values)) / rate
    return Traces(time, mean, neuropil, dff)


def stored_times(scene: Scene) -> Floats | None:
    """In seconds, if the file has a time for each frame."""
    assert scene.movie
    times = scene.placement.moments
    return None if times is None or len(times) != len(scene.movie.kept) else np.array(times, float)


def _weights(cells: Sequence[Cell], valid: Mask) -> sparse.csr_array:
    """(cells and then their rings, pixels); each row takes a mean."""
    outside = np.ones(valid.shape, bool)
    for cell in cells:
        outside[cell.rows, cell.columns] = False
    free = valid & outside & (ndimage.distance_transform_edt(outside) > _GAP)
    index, insides, rings = np.arange(valid.size).reshape(valid.shape), [], []
    for cell in cells:
        around, own = cell.cut_out(_GAP + _RING, valid.shape)
        near = ndimage.distance_transform_edt(~own) <= _GAP + _RING
        insides.append(index[around][own])
        rings.append(index[around][near & free[around]])
    sizes = np.array([len(one) for one in insides + rings])
    shares = np.repeat(1 / np.maximum(sizes, 1), sizes)
    parts = shares, np.concatenate(insides + rings), np.r_[0, np.cumsum(sizes)]
    return sparse.csr_array(parts, shape=(len(sizes), valid.size))


def _baseline(values: Floats) -> Floats:
    """A low percentile in overlapping stretches, joined by straight lines."""
    length = len(values)
    if not values.size:
        return values
    width = min(length, max(length // _BASELINES, _LEAST_FRAMES))
    starts = np.linspace(0, length - width, 1 + 2 * ((length - 1) // width)).astype(int)
    levels = np.array([np.percentile(values[at : at + width], _RESTING, axis=0) for at in starts])
    return np.transpose([np.interp(np.arange(length), starts + width / 2, one) for one in levels.T])


class Measures(NamedTuple):
    """A value for each cell; NaN where it is not defined.

    snr : the height of the trace's peak over its median, in standard deviations of its noise.
    skewness : near 0 for noise, and high for a trace that rests and sometimes rises.
    """

    snr: Floats
    skewness: Floats
    peak_dff: Floats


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


def warn_of_unused_rate(scene: Scene, settings: Settings, monitor: Monitor) -> None:
    """Warn if the traces will not have the rate of --frame-rate."""
    rate = settings.value("frame_rate")
    if scene.movie is None:
        monitor.warn(f"--frame-rate is not used, as this is read as a still {scene.kind}.")
    elif (stored := stored_times(scene)) is not None and len(stored) > 1:
        interval = float(np.median(np.diff(stored)))
        if not abs(interval * rate - 1) <= _SAME_RATE:
            monitor.warn(
                f"--frame-rate {rate:g} is not used, as the file has its own times, "
                f"{interval:.4g} s apart. If those are wrong, divide the frame column by {rate:g}."
            )
