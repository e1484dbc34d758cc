"""The colour and the edges in each small cell. The network hardly sees colour."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from embnorm_cli.support.arrays import Floats


class Colours(NamedTuple):
    """hue, edges : their weights, where brightness has 1. Hue varies less, so it counts more.

    softness : σ in pixels of a cell's border, so that an edge crosses it gradually.
    """

    hue: float
    edges: float
    softness: float


def colour_cells(pixels: Floats, cell: int, rule: Colours) -> Floats:
    """(features, rows, columns): the mean colour, and the mean step down and across."""
    count, hue = pixels.shape[2], rule.hue
    # Brightness, red against green, and yellow against blue.
    opponents = np.array([[1 / 3] * 3, [hue, -hue, 0], [hue / 2, hue / 2, -hue]], np.float32)
    mixed = pixels @ opponents.T if count == 3 else pixels
    grey = mixed[..., 0] if count == 3 else pixels.mean(axis=2)
    edges = [rule.edges * np.abs(step) for step in np.gradient(grey)]
    down, across = (_pooling(length, cell, rule.softness) for length in grey.shape)
    planes = (*np.moveaxis(mixed, 2, 0), *edges)
    return np.stack([down @ np.ascontiguousarray(plane) @ across.T for plane in planes])


@lru_cache(4)
def _pooling(length: int, cell: int, softness: float) -> sparse.csr_array:
    sharp = np.eye(length // cell, dtype=np.float32).repeat(cell, axis=1) / cell
    return sparse.csr_array(ndimage.gaussian_filter1d(sharp, softness, axis=1))
