"""Check what the network does not see: the ground around a part, and strips at the frame's edge.

Each pixel of a small copy is compared with the colours that the references show there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from embnorm_cli.parts.registration.planes import edges_of
from embnorm_cli.support.arrays import Floats, Mask


class Surrounding(NamedTuple):
    """band : the share of the frame along each edge that counts as surroundings in any case.

    colours : so many stand for one reference's surroundings.
    spread, least : a distance fails above `spread` times the references' own, plus `least`.
    thin : what is under three pixels wide, as dust and scratches are, needs so many times more.
    """

    band: float
    colours: int
    spread: float
    least: float
    thin: float


class Palette(NamedTuple):
    """colours : (n, channels + 1), each with the strength of the edge there."""

    colours: Floats
    limit: float

    def scores(self, copies: Sequence[Floats], where: Mask, rule: Surrounding) -> Floats:
        """Above 1 `where` no colour is near, in any of these versions of one small copy."""
        scores = np.zeros(where.shape, np.float32)
        apart = [_nearest(_described(copy)[where], self.colours) for copy in copies]
        scores[where] = np.min(apart, axis=0) / self.limit
        scores = np.maximum(ndimage.minimum_filter(scores, 3), scores / rule.thin)
        return np.asarray(ndimage.maximum_filter(scores, 3))

    def knowing(self, copy: Floats, where: Mask, rule: Surrounding) -> "Palette":
        """With the colours that a small copy has `where`, as far as they are new."""
        own = _described(copy)[where]
        new = own[_nearest(own, self.colours) > self.limit / 2]
        more = _spread_out(new, rule.colours) if len(new) else new
        return self._replace(colours=np.vstack([self.colours, more]))


def palette_of(copies: Sequence[Floats], outside: Sequence[Mask], rule: Surrounding) -> Palette:
    """From small copies of the references, and where the network does not see each."""
    band = np.ones(outside[0].shape, bool)
    rows, columns = (1 + int(rule.band * length) for length in outside[0].shape)
    band[rows:-rows, columns:-columns] = False
    own = [
        _spread_out(_described(copy)[band | where], rule.colours)
        for copy, where in zip(copies, outside, strict=True)
    ]
    if len(own) == 1:
        return Palette(own[0], rule.least)
    apart = [_nearest(one, np.vstack(own[:i] + own[i + 1 :])) for i, one in enumerate(own)]
    usual = np.quantile([one.max() for one in apart], 0.75, method="lower")
    limit = float(rule.spread * usual + rule.least)
    # What only one reference shows may be a foreign object, and must not excuse another.
    kept = [one[far <= limit] for one, far in zip(own, apart, strict=True)]
    return Palette(np.vstack(kept), limit)


def _described(copy: Floats) -> Floats:
    return np.dstack([copy, edges_of(copy)]).astype(np.float32)


def _spread_out(points: Floats, count: int) -> Floats:
    """Each next one is the farthest from those before it."""
    chosen, apart = [len(points) // 2], np.full(len(points), np.inf, np.float32)
    for _ in range(count - 1):
        step = points - points[chosen[-1]]
        apart = np.minimum(apart, np.einsum("ij,ij->i", step, step))
        chosen.append(int(np.argmax(apart)))
    return points[np.unique(chosen)]


def _nearest(points: Floats, colours: Floats) -> Floats:
    from scipy.spatial import KDTree

    return np.asarray(KDTree(colours).query(points)[0])
