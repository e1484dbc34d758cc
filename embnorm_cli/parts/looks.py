"""What is compared of a copy: its tokens, cut down to a few bytes, and its colours."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from embnorm_cli.image.views.canvas import as_colour
from embnorm_cli.image.views.whitening import principal_axes
from embnorm_cli.image.windows import spans
from embnorm_cli.network.graph import WIDTH
from embnorm_cli.network.tokens import CELL, Network, unit_tokens
from embnorm_cli.support.arrays import Array, Floats

# Colours, and the fused scores, lie on a grid twice as fine as the tokens'.
FINE_CELL = CELL // 2
# The tokens are those after these layers of the network.
LAYERS = (4, 6, 9)
# In cells. A copy of more than `_WHOLE` windows' area is seen in windows, but a side of up to
# `_SLACK` windows is not cut.
_WINDOW, _OVERLAP, _WHOLE, _SLACK = 32, 4, 1.5, 1.2
# The weights of hue and edges, where brightness has 1. Hue varies less, so it counts more.
_HUE, _EDGES = 2, 4
# σ in pixels of a cell's border, so that an edge crosses it gradually.
_SOFTNESS = 1.5
_SAMPLE_FOR_AXES = 12_000
_BYTE = 127
# As a share of the mean. An axis with less is rounding, and must not be blown up.
_LEAST_VARIANCE = 0.05
# Each axis is divided by its spread to this power, so that a rare direction counts for more.
_WHITENING = 0.5


class Look(NamedTuple):
    """tokens : int8 (rows, columns, values); colours : float16 (features, 2 rows, 2 columns)."""

    tokens: Array
    colours: Array


def tokens_of(pixels: Floats, network: Network) -> Floats:
    """The tokens of a prepared copy, before they are cut down."""
    colour, grid = as_colour(pixels), (len(pixels) // CELL, pixels.shape[1] // CELL)
    if math.prod(grid) <= _WHOLE * _WINDOW**2:
        return unit_tokens(network.tokens(colour))
    down, across = (spans(cells, _WINDOW, _OVERLAP, _SLACK) for cells in grid)
    tokens = np.zeros((*grid, len(LAYERS), WIDTH), np.float32)
    for rows, columns in product(down, across):
        part = tuple(slice(s.where.start * CELL, s.where.stop * CELL) for s in (rows, columns))
        weights = np.outer(rows.weights, columns.weights)[..., None, None]
        tokens[rows.where, columns.where] += weights * network.tokens(colour[part])
    return unit_tokens(tokens)


def colours_of(pixels: Floats) -> Array:
    """(features, rows, columns) of a prepared copy: the mean colour, and the mean step each way.

    The network hardly sees colour.
    """
    count, hue = pixels.shape[2], _HUE
    # Brightness, red against green, and yellow against blue.
    opponents = np.array([[1 / 3] * 3, [hue, -hue, 0], [hue / 2, hue / 2, -hue]], np.float32)
    mixed = pixels @ opponents.T if count == 3 else pixels
    grey = mixed[..., 0] if count == 3 else pixels.mean(axis=2)
    edges = [_EDGES * np.abs(step) for step in np.gradient(grey)]
    down, across = (_pooling(length) for length in grey.shape)
    planes = (*np.moveaxis(mixed, 2, 0), *edges)
    cells = [down @ np.ascontiguousarray(plane) @ across.T for plane in planes]
    return np.stack(cells).astype(np.float16)


@lru_cache(4)
def _pooling(length: int) -> sparse.csr_array:
    sharp = np.eye(length // FINE_CELL, dtype=np.float32).repeat(FINE_CELL, axis=1) / FINE_CELL
    return sparse.csr_array(ndimage.gaussian_filter1d(sharp, _SOFTNESS, axis=1))


class TokenAxes(NamedTuple):
    """(token − mean) @ matrix, in whole `step`s, fits a signed byte.

    Distances between such points are exact in float32, whatever the order of the sums.
    """

    mean: Floats
    matrix: Floats
    step: float

    def apply(self, tokens: Floats) -> Array:
        flat = tokens.reshape(-1, len(self.mean)).astype(np.float32, copy=False) - self.mean
        steps = np.rint(flat @ self.matrix / np.float32(self.step))
        return np.clip(steps, -_BYTE, _BYTE).astype(np.int8).reshape(*tokens.shape[:2], -1)


def token_axes(grids: Sequence[Floats], dims: int) -> TokenAxes:
    """The leading principal components of these tokens."""
    flat = [grid.reshape(-1, grid.shape[2]) for grid in grids]
    every = 1 + sum(map(len, flat)) // _SAMPLE_FOR_AXES
    sample = np.concatenate([one[i % every :: every] for i, one in enumerate(flat)], dtype="f4")
    mean = sample.mean(axis=0)
    sample -= mean
    variances, matrix = principal_axes(sample, dims)
    relative = np.maximum(variances / (variances.mean() + 1e-12), _LEAST_VARIANCE)
    matrix = np.ascontiguousarray(matrix * relative ** (-_WHITENING / 2), np.float32)
    # Room for what lies further out than any of these, also if they are all alike.
    reach = max(1.1 * float(np.abs(sample @ matrix).max()), 0.5)
    return TokenAxes(mean, matrix, reach / _BYTE)
