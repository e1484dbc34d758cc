"""A movie's pixels as points: each is its time trace. Frames are streamed, never all held."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import ndimage

from embnorm_cli.arrays import Floats, strips
from embnorm_cli.errors import InputError
from embnorm_cli.presets import MOST_TIME_BINS, View
from embnorm_cli.scene import Movie, Scene
from embnorm_cli.threads import workers
from embnorm_cli.views.sampling import Sampling, pixel_axis
from embnorm_cli.views.whitening import principal_axes

_SMOOTH_FRAMES, _SMOOTH_PIXELS = 1.0, 1.2


def trace_view(view: View, scene: Scene, threads: int) -> Sampling:
    """One point for each valid pixel of the movie in `scene`."""
    if scene.movie is None or min(scene.shape) < 8:
        height, width = scene.shape
        raise InputError(
            f"its frames of {width}x{height} are too small for a movie. If the last axis holds "
            "bands, save the file with axes that say so, or as .npy for --stack bands."
        )
    if view.kind == "raw trace":
        traces, blur = _raw_components(scene, scene.movie, view.dims), 0.0
    else:
        traces, blur = _directions(denoised(scene, scene.movie, threads), scene, view.dims), 1.0
    rows, columns = (pixel_axis(length, blur) for length in scene.shape)
    return Sampling(view, rows, columns, scene.valid, lambda _: traces)


def _frames(scene: Scene, movie: Movie, offset: Floats, group: int = 1) -> Iterator[Floats]:
    """Sums of `group` frames less `offset`, in a unit that suits float32; 0 where not valid."""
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


def denoised(scene: Scene, movie: Movie, threads: int) -> Floats:
    """(bins, rows, columns): each pixel's z-scored trace, smoothed in time and space."""
    group = math.ceil(movie.length / MOST_TIME_BINS)
    binned = np.zeros((math.ceil(movie.length / group), *scene.shape), np.float32)
    for time, total in enumerate(_frames(scene, movie, scene.pixels[..., 0], group)):
        binned[time] = total
    spread = np.sqrt(np.einsum("tij,tij->ij", binned, binned, dtype=np.float64))
    if not spread.any():
        return binned
    # A few frames do not tell a pixel's own noise, so its spread leans on the usual one.
    trust = len(binned) / (len(binned) + 20)
    usual = np.median(spread[spread > 0])
    binned /= np.where(spread > 0, spread**trust * usual ** (1 - trust), 1).astype(np.float32)

    def in_space(frame: Floats) -> None:
        frame[:] = ndimage.gaussian_filter(frame, _SMOOTH_PIXELS, mode="constant")

    def in_time(row: Floats) -> None:
        row[:] = ndimage.gaussian_filter1d(row, _SMOOTH_FRAMES * trust, axis=0)

    with workers(threads) as each:
        list(each(in_space, list(binned)))
        list(each(in_time, list(binned.swapaxes(0, 1))))
    return binned


def _directions(binned: Floats, scene: Scene, dims: int) -> Floats:
    """The traces' leading components, scaled to about unit length: near means correlated."""
    traces = binned.reshape(len(binned), -1).T
    variances, axes = principal_axes(traces, dims)
    # Half-way to whitening: a quiet cell's component counts more, and noise does not take over.
    scale = (variances / (variances[0] or 1) + 1e-6) ** -0.25
    points = (traces @ (axes * scale).astype(np.float32))[scene.valid.ravel()]
    length = np.sqrt(np.einsum("ij,ij->i", points, points))
    # In few dimensions noise points every way, so there a weak trace stays short.
    weak = 3 * float(np.median(length)) / math.sqrt(points.shape[1]) + 1e-4 * float(length.max())
    points /= np.hypot(length, weak or 1)[:, None]
    return np.asarray(points)


def _raw_components(scene: Scene, movie: Movie, dims: int) -> Floats:
    """PCA of the traces as they are. When the table is full, it is reduced to make room."""
    room = min(movie.length, max(MOST_TIME_BINS, 2 * dims))
    table = np.empty((room, np.count_nonzero(scene.valid)), np.float32)
    used = 0
    for frame in _frames(scene, movie, scene.pixels[scene.valid].mean()):
        if used == room:
            used = _reduce(table, dims)
        values = frame[scene.valid]
        table[used] = values - values.mean(dtype=np.float64)
        used += 1
    if used > dims:
        used = _reduce(table[:used], dims)
    return np.ascontiguousarray(table[:used].T) / (np.abs(table[:used]).max() or 1)


def _reduce(table: Floats, dims: int) -> int:
    """Put the leading components of the rows of `table` into its first `dims` rows."""
    axes = principal_axes(table.T, dims)[1]
    for pixels in strips(table.T):
        table[:dims, pixels] = axes.T @ table[:, pixels]
    return dims
