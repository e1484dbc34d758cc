"""The correlation image, the usual first look at a calcium movie, streamed."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from embnorm_cli.support.arrays import Array, Floats

# Each pixel with its neighbour to the right, below, and on the two diagonals below.
_PAIRS: tuple[tuple[Any, Any], ...] = (
    (np.s_[:, :-1], np.s_[:, 1:]),
    (np.s_[:-1, :], np.s_[1:, :]),
    (np.s_[:-1, :-1], np.s_[1:, 1:]),
    (np.s_[:-1, 1:], np.s_[1:, :-1]),
)


def correlation_image(movie: Iterable[Array]) -> Floats:
    """Each pixel's mean correlation in time with its eight neighbours, from chunks of frames."""
    sums: list[Floats] = []
    length, first = 0, None
    for chunk in movie:
        first = chunk[0].astype(np.float32) if first is None else first
        x = chunk - first
        factors = [(x, x), *((x[:, *a], x[:, *b]) for a, b in _PAIRS)]
        terms = [x.sum(axis=0), *(np.einsum("tij,tij->ij", *pair) for pair in factors)]
        sums = sums or [np.zeros(term.shape) for term in terms]
        for total, term in zip(sums, terms, strict=True):
            total += term
        length += len(chunk)
    mean, square, *products = (total / length for total in sums)
    spread = np.sqrt(np.maximum(square - mean**2, 1e-30))
    image, count = np.zeros((2, *mean.shape))
    for (a, b), product in zip(_PAIRS, products, strict=True):
        correlation = (product - mean[a] * mean[b]) / (spread[a] * spread[b])
        for side in (a, b):
            image[side] += correlation
            count[side] += 1
    return np.asarray(image / count)
