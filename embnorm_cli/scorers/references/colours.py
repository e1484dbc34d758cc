"""The colour and the edges in each small cell. The network hardly sees colour."""

from functools import lru_cache

import numpy as np
from scipy import ndimage, sparse

from embnorm_cli.support.arrays import Floats

# Brightness, red against green, and yellow against blue. Hue varies less, so it counts double.
_OPPONENTS = np.array([[1 / 3, 1 / 3, 1 / 3], [2, -2, 0], [1, 1, -2]], np.float32).T
_EDGE_WEIGHT, _SOFTNESS = 4, 1.5


def colour_cells(pixels: Floats, cell: int) -> Floats:
    """(features, rows, columns): the mean colour, and the mean step down and across."""
    count = pixels.shape[2]
    mixed = pixels @ _OPPONENTS if count == 3 else pixels
    grey = mixed[..., 0] if count == 3 else pixels.mean(axis=2)
    edges = [_EDGE_WEIGHT * np.abs(step) for step in np.gradient(grey)]
    return np.stack([_pooled(plane, cell) for plane in (*np.moveaxis(mixed, 2, 0), *edges)])


def _pooled(plane: Floats, cell: int) -> Floats:
    """Means over cells with soft borders, so that an edge crosses them gradually."""
    down, across = (_pooling(length, cell) for length in plane.shape)
    return np.asarray(down @ np.ascontiguousarray(plane) @ across.T)


@lru_cache(4)
def _pooling(length: int, cell: int) -> sparse.csr_array:
    sharp = np.eye(length // cell, dtype=np.float32).repeat(cell, axis=1) / cell
    return sparse.csr_array(ndimage.gaussian_filter1d(sharp, _SOFTNESS, axis=1))
