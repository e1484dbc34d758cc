"""Hot and dead pixels."""

import numpy as np

from embnorm_cli.support.arrays import Array


def despeckled(pixels: Array) -> Array:
    """Each value, held between the least and the most of its eight neighbours.

    That removes every extreme of one pixel, and keeps a line or a spot of two.
    """
    if min(pixels.shape[:2]) < 2:
        return pixels
    padded = np.pad(pixels, ((1, 1), (1, 1), (0, 0)), mode="reflect")
    bounds = []
    for extreme in (np.fmin, np.fmax):
        beside = extreme(padded[:, :-2], padded[:, 2:])
        row = extreme(beside, padded[:, 1:-1])
        bounds.append(extreme(extreme(row[:-2], row[2:]), beside[1:-1]))
    return np.asarray(np.fmin(np.fmax(pixels, bounds[0]), bounds[1]))
