"""Which other images of a batch share a finding."""

from collections.abc import Sequence

import numpy as np

from embnorm_cli.network.tokens import CELL
from embnorm_cli.parts.looks import Look
from embnorm_cli.support.arrays import Floats

# An image shares a spot if it comes this much nearer to it than most images do.
_NEARER = 0.5


def nearest_places(
    look: Look, place: tuple[float, float], others: Sequence[Look], step: float
) -> Floats:
    """For each of `others`, how far its token is that is most like the one at `place`."""
    token = look.tokens[int(place[0] // CELL), int(place[1] // CELL)].astype(np.float32)
    return np.array([np.square(one.tokens - token).sum(axis=2).min() * step**2 for one in others])


def sharers(distances: Floats) -> list[int]:
    """The images that show the same, nearest first."""
    limit = _NEARER * np.quantile(distances, 0.6)
    return [int(i) for i in np.argsort(distances, kind="stable") if distances[i] < limit]
