"""The network's tokens as points, for an image alone."""

import numpy as np

from embnorm_cli.image.views.copies import Source
from embnorm_cli.image.views.resampling import fill_from_nearest
from embnorm_cli.image.views.view import FEWEST_POINTS, Footprint, Sampling, View, scaled_axes
from embnorm_cli.image.views.whitening import level, principal_axes
from embnorm_cli.scene import Scene

# The network sees a copy of about this side squared. A token comes after these of its layers.
_SIDE, _LAYERS = 448, (9,)
# σ with which a score is spread, in cells.
_BLUR = 0.8
_DIMS, _NETWORK_BYTES = 64, 400_000_000
# Half waves down and across.
_TREND = ((0, 0), (0, 1), (1, 0), (1, 1), (0, 2), (2, 0))


class LearnedView(View):
    """A point is a token, on its leading principal axes at a mean variance of 1."""

    label = "learned"

    def describe(self, source: Source) -> Sampling | None:
        # Imported here, as most runs need no network.
        from embnorm_cli.image.views.canvas import as_colour, canvas_for, sketch
        from embnorm_cli.network.tokens import CELL, network, unit_tokens
        from embnorm_cli.network.weights import weights_file

        scene, (weights, _, monitor) = source.scene, source.resources
        pixels, valid = copy = canvas_for([sketch(scene)], _SIDE, CELL).copy(scene)
        whole = valid.reshape(len(valid) // CELL, CELL, -1, CELL).mean(axis=(1, 3)) > 0.8
        if np.count_nonzero(whole) < FEWEST_POINTS:
            return None
        loaded = network(weights_file(weights, monitor), _LAYERS, source.threads)
        tokens = unit_tokens(loaded.tokens(as_colour(fill_from_nearest(pixels, valid))))
        # A token also tells where it lies, so what changes slowly over the image is taken out.
        tokens, (down, across) = tokens[whole], (np.pi * (np.argwhere(whole) + 0.5) / whole.shape).T
        waves = np.column_stack([np.cos(i * down) * np.cos(j * across) for i, j in _TREND])
        tokens = np.asarray(tokens - waves @ (np.linalg.pinv(waves) @ tokens), np.float32)
        tokens = tokens - tokens.mean(axis=0)
        variances, axes = principal_axes(tokens, _DIMS)
        scaled = tokens @ (axes / np.float32(np.sqrt(variances.mean() + 1e-11)))
        points = level(scaled, whole, 0)
        centres = [(np.arange(count) + 0.5) * CELL - 0.5 for count in whole.shape]
        rows, columns = scaled_axes(centres, CELL, _BLUR * CELL, scene, copy)
        return Sampling(rows, columns, whole, lambda _: points)

    def footprint(self, scene: Scene) -> Footprint:
        from embnorm_cli.network.tokens import CELL

        return Footprint((_SIDE / CELL) ** 2, _DIMS, _NETWORK_BYTES)
