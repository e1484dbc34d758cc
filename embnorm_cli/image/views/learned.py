"""The network's tokens as points, for an image alone."""

from dataclasses import dataclass, replace

import numpy as np

from embnorm_cli.image.views.resampling import fill_from_nearest
from embnorm_cli.image.views.view import (
    FEWEST_POINTS,
    Footprint,
    Sampling,
    Sheet,
    Source,
    View,
    scaled_axis,
)
from embnorm_cli.image.views.whitening import Whitening, level, principal_axes
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, Mask

_NETWORK_BYTES = 400_000_000
# Half waves down and across.
_TREND = ((0, 0), (0, 1), (1, 0), (1, 1), (0, 2), (2, 0))


@dataclass(frozen=True, kw_only=True)
class LearnedView(View):
    """A point is a token after `layers`, on `dims` principal axes at a mean variance of 1.

    side : the network sees a copy of about side² pixels.
    blur : σ with which a score is spread, in cells.
    level, frame : see `level`.
    """

    layers: tuple[int, ...]
    dims: int
    side: int = 448
    blur: float = 0.8
    level: float = 0
    frame: float = 0.05

    def describe(self, source: Source) -> Sampling | None:
        raw = self._tokens(source)
        if np.count_nonzero(raw.valid) < FEWEST_POINTS:
            return None

        def points(sheet: Sheet) -> Floats:
            tokens = raw.points(sheet)
            scaling = self._scaling(tokens)
            return level(scaling.apply(tokens), raw.valid[sheet], self.level, self.frame)

        return replace(raw, points=points)

    def footprint(self, scene: Scene) -> Footprint:
        from embnorm_cli.network.tokens import CELL

        return Footprint((self.side / CELL) ** 2, self.dims, _NETWORK_BYTES)

    def name(self, sampling: Sampling) -> str:
        return f"learned, {sampling.rows.size:.0f} px"

    def _tokens(self, source: Source) -> Sampling:
        # Imported here, as most runs need no network.
        from embnorm_cli.image.views.canvas import as_colour, canvas_for, sketch
        from embnorm_cli.network.tokens import CELL, network, unit_tokens
        from embnorm_cli.network.weights import weights_file

        scene = source.scene
        canvas = canvas_for([sketch(scene)], self.side, CELL)
        pixels, valid = canvas.copy(scene)
        rows, columns = (side // CELL for side in canvas.size)
        whole = valid.reshape(rows, CELL, columns, CELL).mean(axis=(1, 3)) > 0.8
        pixels = as_colour(fill_from_nearest(pixels, valid) if valid.any() else pixels)
        loaded = network(weights_file(source.weights, source.monitor), self.layers, source.threads)
        tokens = unit_tokens(loaded.tokens(pixels))
        down, across = (
            scaled_axis((np.arange(count) + 0.5) * CELL - 0.5, CELL, self.blur * CELL, full / small)
            for count, full, small in zip(whole.shape, scene.shape, canvas.size, strict=True)
        )
        if whole.any():
            tokens[whole] = _without_trend(tokens[whole], whole)
        return Sampling(down, across, whole, lambda sheet: tokens[sheet][whole[sheet]])

    def _scaling(self, tokens: Floats) -> Whitening:
        mean = tokens.mean(axis=0)
        variances, axes = principal_axes(tokens - mean, self.dims)
        return Whitening(mean, axes / np.float32(np.sqrt(variances.mean() + 1e-11)))


def _without_trend(tokens: Floats, cells: Mask) -> Floats:
    """Less what changes slowly over the image: a token also tells where it lies."""
    down, across = (
        np.pi * (places + 0.5) / count
        for places, count in zip(np.nonzero(cells), cells.shape, strict=True)
    )
    waves = np.column_stack([np.cos(i * down) * np.cos(j * across) for i, j in _TREND])
    return np.asarray(tokens - waves @ (np.linalg.pinv(waves) @ tokens), np.float32)
