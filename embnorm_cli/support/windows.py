"""Cut a length into overlapping windows, and weigh them so that no seam shows."""

import math
from typing import NamedTuple

import numpy as np

from embnorm_cli.support.arrays import Floats


class Span(NamedTuple):
    """One window along one axis. Over all windows, the `weights` of a pixel sum to 1."""

    where: slice
    weights: Floats


def spans(length: int, size: int, overlap: int, slack: float = 1) -> list[Span]:
    """Windows of `size`, evenly spaced; one alone if the length is within `slack` times that."""
    if length <= slack * size:
        return [Span(slice(0, length), np.ones(length, np.float32))]
    count = math.ceil((length - overlap) / (size - overlap))
    starts = np.linspace(0, length - size, count).round().astype(int).tolist()
    # A window knows least at its edge, so its weight starts flat there.
    inward = np.minimum(np.arange(size), np.arange(size)[::-1]) + 1.0
    ramp = np.minimum(inward / overlap, 1) ** 4
    total = np.zeros(length)
    for start in starts:
        total[start : start + size] += ramp
    places = [slice(start, start + size) for start in starts]
    return [Span(where, (ramp / total[where]).astype(np.float32)) for where in places]
