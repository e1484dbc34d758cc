"""Cut the network's tokens down to their leading principal components, in 8 bits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from embnorm_cli.image.views.whitening import principal_axes
from embnorm_cli.support.arrays import Array, Floats

_SAMPLE_FOR_AXES = 12_000
_BYTE = 127
# As a share of the mean. An axis with less is rounding, and must not be blown up.
_LEAST_VARIANCE = 0.05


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


def token_axes(grids: Sequence[Floats], dims: int, whitening: float) -> TokenAxes:
    """With `whitening`, each axis is divided by its spread to that power."""
    flat = [grid.reshape(-1, grid.shape[2]) for grid in grids]
    every = 1 + sum(map(len, flat)) // _SAMPLE_FOR_AXES
    sample = np.concatenate([one[i % every :: every] for i, one in enumerate(flat)], dtype="f4")
    mean = sample.mean(axis=0)
    sample -= mean
    variances, matrix = principal_axes(sample, dims)
    relative = np.maximum(variances / (variances.mean() + 1e-12), _LEAST_VARIANCE)
    matrix = np.ascontiguousarray(matrix * relative ** (-whitening / 2), np.float32)
    # Room for what lies further out than any of these, also if they are all alike.
    reach = max(1.1 * float(np.abs(sample @ matrix).max()), 0.5)
    return TokenAxes(mean, matrix, reach / _BYTE)
