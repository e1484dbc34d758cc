"""A movie's pixels as points, with bleaching, flicker and stray light taken out of the traces."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, Mask, block_sums, thinned
from embnorm_cli.views.sampling import Sampling, scaled_axis
from embnorm_cli.views.trace import TraceView
from embnorm_cli.views.view import Footprint, Source

# With fewer frames or columns, what would be taken out cannot be told from a cell.
_FEWEST_FRAMES, _FEWEST_COLUMNS = 20, 32


@dataclass(frozen=True, kw_only=True)
class ActivityView(TraceView):
    """side : a larger frame is summed in blocks, to about side² of them.

    trend : the degree of the polynomial in time that stands for bleaching.
    surroundings : σ, in pixels, of the neuropil that is subtracted from each frame.
    """

    side: int = 256
    trend: int = 3
    surroundings: float = 0

    def describe(self, source: Source) -> Sampling:
        scene, step = source.scene, self._step(source.scene)
        valid = block_sums(scene.valid.astype(np.float32), step) == step**2
        binned = self.binned(scene, step)
        binned[:, ~valid] = 0
        if len(binned) >= _FEWEST_FRAMES and valid.any():
            self._take_out_trend(binned)
            _take_out_shared(
                binned, block_sums(np.where(scene.valid, scene.pixels[..., 0], 0), step), valid
            )
            _take_out_lines(binned, valid)
        view = replace(self, smooth_pixels=self.smooth_pixels / step)
        view.smooth(binned, source.threads)
        if self.surroundings:
            for frame in binned:
                frame -= ndimage.gaussian_filter(frame, self.surroundings / step)
        traces = self._directions(binned, valid)
        rows, columns = (
            scaled_axis(np.arange(length, dtype=float), 1, self.blur / step, step)
            for length in valid.shape
        )
        return Sampling(
            rows,
            columns,
            valid,
            lambda _: traces,
            activity=self._activity(binned, valid),
            signals=binned,
        )

    def footprint(self, scene: Scene) -> Footprint:
        points, dims, held = super().footprint(scene)
        return Footprint(points / self._step(scene) ** 2, dims, held // self._step(scene) ** 2)

    def _step(self, scene: Scene) -> int:
        return max(1, round(math.sqrt(scene.valid.size) / self.side))

    def _take_out_trend(self, binned: Floats) -> None:
        flat = binned.reshape(len(binned), -1)
        trends = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(flat)), self.trend)
        basis = np.linalg.qr(trends)[0].astype(np.float32)
        fit = basis.T @ flat
        for frame, row in zip(flat, basis, strict=True):
            frame -= row @ fit

    def _activity(self, binned: Floats, valid: Mask) -> Floats:
        """By how many standard deviations each smoothed trace varies more than noise would."""
        energy = np.einsum("tij,tij->ij", binned, binned, dtype=np.float64)
        quiet = np.quantile(energy[valid], 0.25) if valid.any() else 0
        # The cube root of a χ² is nearly normal. Its lower quartile is 0.67 deviations down.
        spread = math.sqrt(2 / (9 * max(len(binned) / (2.5 * self.smooth_frames), 1)))
        return np.asarray((np.cbrt(energy / (quiet or 1e-30)) - 1) / spread - 0.67)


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
