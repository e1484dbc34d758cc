"""The correlation image, the usual first look at a calcium movie, streamed a frame at a time."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import tifffile

from embnorm_cli.arrays import Array, Floats

# Each pixel with its neighbour to the right, below, and on the two diagonals below.
_PAIRS: tuple[tuple[Any, Any], ...] = (
    (np.s_[:, :-1], np.s_[:, 1:]),
    (np.s_[:-1], np.s_[1:]),
    (np.s_[:-1, :-1], np.s_[1:, 1:]),
    (np.s_[:-1, 1:], np.s_[1:, :-1]),
)


def pages(path: str) -> Iterator[Array]:
    """The frames of a TIFF."""
    with tifffile.TiffFile(path) as tiff:
        yield from (page.asarray() for page in tiff.pages)


def correlation_image(frames: Iterable[Array]) -> Floats:
    """Each pixel's mean correlation in time with its eight neighbours."""
    sums: list[Floats] = []
    length = 0
    for frame in frames:
        x = frame.astype(np.float64)
        terms = [x, x * x, *(x[a] * x[b] for a, b in _PAIRS)]
        sums = sums or [np.zeros_like(term) for term in terms]
        for total, term in zip(sums, terms, strict=True):
            total += term
        length += 1
    mean, square, *products = (total / length for total in sums)
    spread = np.sqrt(np.maximum(square - mean**2, 1e-30))
    image, count = np.zeros((2, *mean.shape))
    for (a, b), product in zip(_PAIRS, products, strict=True):
        correlation = (product - mean[a] * mean[b]) / (spread[a] * spread[b])
        for side in (a, b):
            image[side] += correlation
            count[side] += 1
    return np.asarray(image / count)
