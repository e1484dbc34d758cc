"""The presets for movies, whose points are time traces. Frames are streamed, never all held."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

import numpy as np
from scipy import ndimage

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.image.presets import Preset
from embnorm_cli.image.views.copies import Source
from embnorm_cli.image.views.view import Footprint, Sampling, View, pixel_axis, scaled_axis
from embnorm_cli.image.views.whitening import principal_axes
from embnorm_cli.scene import Movie, Scene
from embnorm_cli.spectral.graph import PAPER_GRAPH, Graph, Weight
from embnorm_cli.support.arrays import Floats, Mask, block_sums, strips, thinned
from embnorm_cli.support.machine import workers

# With fewer frames or columns, what would be taken out cannot be told from a cell.
_FEWEST_FRAMES, _FEWEST_COLUMNS = 20, 32
# At this many frames, a pixel's own spread counts as much as the usual one.
_TRUSTED_FROM = 20
# Components are scaled by their variance to this power. Half-way to whitening, a quiet cell's
# component counts more, and noise does not take over.
_POWER = -0.25
# σ in pixels: with which a score is spread, and of the neuropil that is taken out of each frame.
_BLUR, _SURROUNDINGS = 1.0, 12
# A larger frame is summed in blocks, to about this number squared.
_SIDE = 256
# The degree of the polynomial in time that stands for bleaching.
_TREND = 3
_PIXELS_PER_EIGENVECTOR, _FEWEST_EIGENVECTORS, _MOST_EIGENVECTORS = 200, 12, 250


@dataclass(frozen=True, kw_only=True)
class ViewOfTraces(View):
    """Each valid pixel is a point, given by `dims` components of its time trace.

    most_frames : no more than this many frames, or sums of frames, are held at once.
    """

    dims: int
    most_frames: int = 1000

    def footprint(self, scene: Scene) -> Footprint:
        frames = min(movie_of(scene).length, self.most_frames)
        return Footprint(scene.valid.size, self.dims, 4 * scene.valid.size * frames)

    def name(self, sampling: Sampling) -> str:
        return "time traces"


def movie_of(scene: Scene) -> Movie:
    """The frames of `scene`, unless they are too small to be frames."""
    if scene.movie is None or min(scene.shape) < 8:
        height, width = scene.shape
        raise InputError(
            f"its frames of {width}x{height} are too small for a movie",
            "If the last axis holds bands, save the file with axes that say so, or as .npy for "
            f"{spelled('--stack', 'bands')}.",
            option="--stack",
        )
    return scene.movie


def summed_frames(scene: Scene, offset: Floats, group: int = 1) -> Iterator[Floats]:
    """Sums of `group` frames less `offset`, in a unit that suits float32; 0 where not valid."""
    movie = movie_of(scene)
    unit = float(np.abs(scene.pixels[scene.valid]).max()) or 1.0
    frames = (frame for chunk in movie.chunks() for frame in chunk)
    for start in range(0, movie.length, group):
        count = min(group, movie.length - start)
        total = np.zeros(scene.shape)
        with np.errstate(all="ignore"):
            for frame in islice(frames, count):
                total += frame
            total -= count * offset
            total /= unit
            centred = total.clip(-1e15, 1e15, out=total).astype(np.float32)
        centred[~scene.valid] = 0
        yield centred


@dataclass(frozen=True, kw_only=True)
class TraceView(ViewOfTraces):
    """smooth_frames, smooth_pixels : σ of the smoothing in time and in space."""

    smooth_frames: float = 1.0
    smooth_pixels: float = 1.2

    def describe(self, source: Source) -> Sampling:
        scene = source.scene
        traces = self._directions(self.denoised(source), scene.valid)
        rows, columns = (pixel_axis(length, _BLUR) for length in scene.shape)
        return Sampling(rows, columns, scene.valid, lambda _: traces)

    def denoised(self, source: Source) -> Floats:
        """(bins, rows, columns): each pixel's z-scored trace, smoothed in time and space."""
        binned = self._binned(source.scene, 1)
        self._smooth(binned, 1, source.threads)
        return binned

    def _binned(self, scene: Scene, step: int) -> Floats:
        """The frames, summed in groups down to `most_frames` and in squares of `step` pixels."""
        length = movie_of(scene).length
        group = math.ceil(length / self.most_frames)
        height, width = scene.shape
        binned = np.zeros((math.ceil(length / group), height // step, width // step), np.float32)
        for time, total in enumerate(summed_frames(scene, scene.pixels[..., 0], group)):
            binned[time] = block_sums(total, step)
        return binned

    def _smooth(self, binned: Floats, step: int, threads: int) -> None:
        """The z-scoring and the smoothing, in place."""
        spread = np.sqrt(np.einsum("tij,tij->ij", binned, binned, dtype=np.float64))
        if not spread.any():
            return
        # A few frames estimate a pixel's noise poorly, so it is blended with the median of all.
        trust = len(binned) / (len(binned) + _TRUSTED_FROM)
        usual = np.median(spread[spread > 0])
        binned /= np.where(spread > 0, spread**trust * usual ** (1 - trust), 1).astype(np.float32)

        def in_space(frame: Floats) -> None:
            frame[:] = ndimage.gaussian_filter(frame, self.smooth_pixels / step, mode="constant")

        def in_time(row: Floats) -> None:
            row[:] = ndimage.gaussian_filter1d(row, self.smooth_frames * trust, axis=0)

        with workers(threads) as each:
            list(each(in_space, list(binned)))
            list(each(in_time, list(binned.swapaxes(0, 1))))

    def _directions(self, binned: Floats, valid: Mask) -> Floats:
        """The traces' leading components, scaled to about unit length."""
        traces = binned.reshape(len(binned), -1).T
        variances, axes = principal_axes(traces, self.dims)
        scale = (variances / (variances[0] or 1) + 1e-6) ** _POWER
        points = (traces @ (axes * scale).astype(np.float32))[valid.ravel()]
        length = np.sqrt(np.einsum("ij,ij->i", points, points))
        # In few dimensions, noise scaled to unit length would look like a signal by chance,
        # so weak traces are left shorter.
        noise = 3 * float(np.median(length)) / math.sqrt(points.shape[1])
        weak = noise + 1e-4 * float(length.max())
        points /= np.hypot(length, weak or 1)[:, None]
        return np.asarray(points)


@dataclass(frozen=True, kw_only=True)
class Activity(Sampling):
    """Its points are traces in which noise is weighed up.

    activity : by how many standard deviations each point varies more than noise.
    signals : the cleaned frames on this grid, (frames, rows, columns).
    """

    activity: Floats
    signals: Floats


class ActivityView(TraceView):
    """The traces without bleaching, flicker, stray light and neuropil."""

    def describe(self, source: Source) -> Sampling:
        scene, step = source.scene, _step(source.scene)
        valid = block_sums(scene.valid.astype(np.float32), step) == step**2
        binned = self._binned(scene, step)
        binned[:, ~valid] = 0
        if len(binned) >= _FEWEST_FRAMES and valid.any():
            _take_out_trend(binned)
            mean = block_sums(np.where(scene.valid, scene.pixels[..., 0], 0), step)
            _take_out_shared(binned, mean, valid)
            _take_out_lines(binned, valid)
        self._smooth(binned, step, source.threads)
        for frame in binned:
            frame -= ndimage.gaussian_filter(frame, _SURROUNDINGS / step)
        traces = self._directions(binned, valid)
        rows, columns = (
            scaled_axis(np.arange(length, dtype=float), 1, _BLUR / step, step)
            for length in valid.shape
        )
        energy = np.einsum("tij,tij->ij", binned, binned, dtype=np.float64)
        quiet = np.quantile(energy[valid], 0.25) if valid.any() else 0
        # The cube root of a χ² is nearly normal. Its lower quartile is 0.67 deviations down.
        spread = math.sqrt(2 / (9 * max(len(binned) / (2.5 * self.smooth_frames), 1)))
        activity = (np.cbrt(energy / (quiet or 1e-30)) - 1) / spread - 0.67
        return Activity(rows, columns, valid, lambda _: traces, activity=activity, signals=binned)

    def footprint(self, scene: Scene) -> Footprint:
        points, dims, held = super().footprint(scene)
        return Footprint(points / _step(scene) ** 2, dims, held // _step(scene) ** 2)


def _step(scene: Scene) -> int:
    return max(1, round(math.sqrt(scene.valid.size) / _SIDE))


def _take_out_trend(binned: Floats) -> None:
    flat = binned.reshape(len(binned), -1)
    trends = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(flat)), _TREND)
    basis = np.linalg.qr(trends)[0].astype(np.float32)
    fit = basis.T @ flat
    for frame, row in zip(flat, basis, strict=True):
        frame -= row @ fit


def _take_out_shared(binned: Floats, mean: Floats, valid: Mask) -> None:
    """Remove flicker of the whole frame, which affects each pixel according to its brightness.

    A share fitted for each pixel alone would also remove a cell that moves the frame's median.
    """
    flat = binned.reshape(len(binned), -1)
    some = np.flatnonzero(valid)[:: 1 + valid.size // 10_000]
    shared = np.median(flat[:, some], axis=1)
    if not shared.any():
        return
    own = shared @ flat[:, some] / (shared @ shared)
    terms = np.c_[valid.ravel(), (mean / (np.abs(mean).max() or 1)).ravel() * valid.ravel()]
    usual = np.ones(len(some), bool)
    for _ in range(3):
        line = np.linalg.lstsq(terms[some[usual]], own[usual])[0]
        off = np.abs(own - terms[some] @ line)
        usual = off <= np.quantile(off, 0.75)
    shares = (terms @ line).astype(np.float32)
    for frame, level in zip(flat, shared, strict=True):
        frame -= level * shares


def _take_out_lines(binned: Floats, valid: Mask) -> None:
    """Subtract a stimulus's stray light from each scan line, and zero a line that it floods."""
    if binned.shape[2] < _FEWEST_COLUMNS:
        return
    noise = 1.4826 * np.median(np.abs(thinned(binned, 50)[:, valid]))
    for frame in binned:
        lines = np.median(frame, axis=1, keepdims=True)
        frame -= lines * valid
        frame[np.abs(lines[:, 0]) > (1.5 * noise or np.inf)] = 0


@dataclass(frozen=True, kw_only=True)
class RawTraceView(ViewOfTraces):
    """The traces' principal components, with no smoothing and no scaling."""

    def describe(self, source: Source) -> Sampling:
        """When the table of frames is full, it is reduced to make room."""
        scene = source.scene
        room = min(movie_of(scene).length, max(self.most_frames, 2 * self.dims))
        table = np.empty((room, np.count_nonzero(scene.valid)), np.float32)
        used = 0
        for frame in summed_frames(scene, scene.pixels[scene.valid].mean()):
            if used == room:
                used = _reduce(table, self.dims)
            values = frame[scene.valid]
            table[used] = values - values.mean(dtype=np.float64)
            used += 1
        if used > self.dims:
            used = _reduce(table[:used], self.dims)
        traces = np.ascontiguousarray(table[:used].T) / (np.abs(table[:used]).max() or 1)
        rows, columns = (pixel_axis(length, 0.0) for length in scene.shape)
        return Sampling(rows, columns, scene.valid, lambda _: traces)


def _reduce(table: Floats, dims: int) -> int:
    """Put the leading components of the rows of `table` into its first `dims` rows."""
    axes = principal_axes(table.T, dims)[1]
    for pixels in strips(table.T):
        table[:dims, pixels] = axes.T @ table[:, pixels]
    return dims


class CellPreset(Preset):
    """One whose regions are cells, and not simply the parts of the mask."""

    def for_scene(self, scene: Scene) -> Self:
        """A cell needs an eigenvector. But too many also cover the background, and hide cells."""
        count = max(int(scene.valid.sum()) // _PIXELS_PER_EIGENVECTOR, _FEWEST_EIGENVECTORS)
        return replace(self, indices=range(min(count, _MOST_EIGENVECTORS)))


_GRAPH = Graph(k=50, self_tune=32, tolerance=0.03)
_ACTIVITY = ActivityView(graph=_GRAPH, dims=150, smooth_frames=0.6, smooth_pixels=1.6)
MOVIE_V2 = CellPreset(
    "movie-v2",
    (_ACTIVITY,),
    warm=1.5,
    weight=Weight("heat", 4),
    quantile=0.93,
    max_regions=5000,
)
_RAW = RawTraceView(graph=replace(PAPER_GRAPH, k=50), dims=300)
_PAPER = Preset("paper", (_RAW,), warm=3, relative=False, quantile=0.93)
# Only for stored profiles.
_MOVIE_V1 = Preset(
    "movie-v1",
    (TraceView(graph=replace(_GRAPH, tolerance=0.02), dims=150),),
    warm=3,
    weight=Weight("heat", 10),
    quantile=0.93,
)
# The first is the default.
PRESETS = MOVIE_V2, _PAPER, _MOVIE_V1
