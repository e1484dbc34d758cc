"""A movie's pixels as points: each is its denoised time trace, so that near means correlated."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, Mask, block_sums
from embnorm_cli.support.threads import workers
from embnorm_cli.views.frames import ViewOfTraces, movie_of, summed_frames
from embnorm_cli.views.sampling import Sampling, pixel_axis
from embnorm_cli.views.view import Source
from embnorm_cli.views.whitening import principal_axes


@dataclass(frozen=True, kw_only=True)
class TraceView(ViewOfTraces):
    """smooth_frames, smooth_pixels : σ of the smoothing in time and in space.

    trusted_from : at this many frames, a pixel's own spread counts as much as the usual one.
    power : components are scaled by their variance to this power. Half-way to whitening, a
        quiet cell's component counts more, and noise does not take over.
    blur : σ, in pixels, with which a score is spread.
    """

    smooth_frames: float = 1.0
    smooth_pixels: float = 1.2
    trusted_from: int = 20
    power: float = -0.25
    blur: float = 1.0

    def describe(self, source: Source) -> Sampling:
        scene = source.scene
        traces = self._directions(self.denoised(source), scene.valid)
        rows, columns = (pixel_axis(length, self.blur) for length in scene.shape)
        return Sampling(rows, columns, scene.valid, lambda _: traces)

    def denoised(self, source: Source) -> Floats:
        """(bins, rows, columns): each pixel's z-scored trace, smoothed in time and space."""
        binned = self.binned(source.scene, 1)
        self.smooth(binned, source.threads)
        return binned

    def binned(self, scene: Scene, step: int) -> Floats:
        """The frames, summed in groups down to `most_frames` and in squares of `step` pixels."""
        length = movie_of(scene).length
        group = math.ceil(length / self.most_frames)
        height, width = scene.shape
        binned = np.zeros((math.ceil(length / group), height // step, width // step), np.float32)
        for time, total in enumerate(summed_frames(scene, scene.pixels[..., 0], group)):
            binned[time] = block_sums(total, step)
        return binned

    def smooth(self, binned: Floats, threads: int) -> None:
        """The z-scoring and the smoothing, in place."""
        spread = np.sqrt(np.einsum("tij,tij->ij", binned, binned, dtype=np.float64))
        if not spread.any():
            return
        # A few frames estimate a pixel's noise poorly, so it is blended with the median of all.
        trust = len(binned) / (len(binned) + self.trusted_from)
        usual = np.median(spread[spread > 0])
        binned /= np.where(spread > 0, spread**trust * usual ** (1 - trust), 1).astype(np.float32)

        def in_space(frame: Floats) -> None:
            frame[:] = ndimage.gaussian_filter(frame, self.smooth_pixels, mode="constant")

        def in_time(row: Floats) -> None:
            row[:] = ndimage.gaussian_filter1d(row, self.smooth_frames * trust, axis=0)

        with workers(threads) as each:
            list(each(in_space, list(binned)))
            list(each(in_time, list(binned.swapaxes(0, 1))))

    def _directions(self, binned: Floats, valid: Mask) -> Floats:
        """The traces' leading components, scaled to about unit length."""
        traces = binned.reshape(len(binned), -1).T
        variances, axes = principal_axes(traces, self.dims)
        scale = (variances / (variances[0] or 1) + 1e-6) ** self.power
        points = (traces @ (axes * scale).astype(np.float32))[valid.ravel()]
        length = np.sqrt(np.einsum("ij,ij->i", points, points))
        # In few dimensions, noise scaled to unit length would look like a signal by chance,
        # so weak traces are left shorter.
        noise = 3 * float(np.median(length)) / math.sqrt(points.shape[1])
        weak = noise + 1e-4 * float(length.max())
        points /= np.hypot(length, weak or 1)[:, None]
        return np.asarray(points)
