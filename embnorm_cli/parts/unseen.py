"""Check what the network does not see: the ground, and pixels without data.

Its copy leaves out the ground around a part, and strips at the frame's edge. There, each pixel of a
small copy is compared with the colours that the references show.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from embnorm_cli.parts.geometry import edges_of
from embnorm_cli.support.arrays import Array, Floats, Mask, in_8_bits

# The share of the frame along each edge that counts as surroundings in any case.
_BAND = 0.08
# So many colours stand for one reference's surroundings.
_COLOURS = 48
# A distance fails above so many times the references' own, plus the second.
_SPREAD, _LEAST = 2, 0.1
# What is under three pixels wide, as dust and scratches are, needs so many times more.
_THIN = 2.5
# A colour that covers this share of a page must be known, give or take so many levels of 255.
_LARGE_FLAT, _LEVELS = 0.25, 2
# A value is a sensor's mark for "no reading" if so large a share of the pixels has it.
_LEAST_DROPOUTS, _MOST_DROPOUTS = 0.001, 0.3


class Palette(NamedTuple):
    """colours : (n, channels + 1), each with the strength of the edge there."""

    colours: Floats
    limit: float

    def scores(self, copies: Sequence[Floats], where: Mask) -> Floats:
        """Above 1 `where` no colour is near, in any of these versions of one small copy."""
        scores = np.zeros(where.shape, np.float32)
        apart = [_nearest(_described(copy)[where], self.colours) for copy in copies]
        scores[where] = np.min(apart, axis=0) / self.limit
        scores = np.maximum(ndimage.minimum_filter(scores, 3), scores / _THIN)
        return np.asarray(ndimage.maximum_filter(scores, 3))

    def knowing(self, copy: Floats, where: Mask) -> "Palette":
        """With the colours that a small copy has `where`, as far as they are new."""
        own = _described(copy)[where]
        new = own[_nearest(own, self.colours) > self.limit / 2]
        more = _spread_out(new) if len(new) else new
        return self._replace(colours=np.vstack([self.colours, more]))


def palette_of(copies: Sequence[Floats], outside: Sequence[Mask]) -> Palette:
    """From small copies of the references, and where the network does not see each."""
    band = np.ones(outside[0].shape, bool)
    rows, columns = (1 + int(_BAND * length) for length in outside[0].shape)
    band[rows:-rows, columns:-columns] = False
    own = [
        _spread_out(_described(copy)[band | where])
        for copy, where in zip(copies, outside, strict=True)
    ]
    if len(own) == 1:
        return Palette(own[0], _LEAST)
    apart = [_nearest(one, np.vstack(own[:i] + own[i + 1 :])) for i, one in enumerate(own)]
    usual = np.quantile([one.max() for one in apart], 0.75, method="lower")
    limit = float(_SPREAD * usual + _LEAST)
    # What only one reference shows may be a foreign object, and must not excuse another.
    kept = [one[far <= limit] for one, far in zip(own, apart, strict=True)]
    return Palette(np.vstack(kept), limit)


def _described(copy: Floats) -> Floats:
    return np.dstack([copy, edges_of(copy)]).astype(np.float32)


def _spread_out(points: Floats) -> Floats:
    """Each next one is the farthest from those before it."""
    chosen, apart = [len(points) // 2], np.full(len(points), np.inf, np.float32)
    for _ in range(_COLOURS - 1):
        step = points - points[chosen[-1]]
        apart = np.minimum(apart, np.einsum("ij,ij->i", step, step))
        chosen.append(int(np.argmax(apart)))
    return points[np.unique(chosen)]


def _nearest(points: Floats, colours: Floats) -> Floats:
    from scipy.spatial import KDTree

    return np.asarray(KDTree(colours).query(points)[0])


def new_flats(copy: Floats, known: Array) -> Mask:
    """Where the copy has a large area of a colour that a model from before 2.0.0 does not know."""
    where, levels = np.zeros(copy.shape[:2], bool), in_8_bits(copy)
    sample = levels[::5, ::5].reshape(-1, copy.shape[2])
    colours, counts = np.unique(sample, axis=0, return_counts=True)
    for colour in colours[counts >= _LARGE_FLAT * len(sample)]:
        if not (np.abs(known.astype(int) - colour).max(axis=1) <= _LEVELS).any():
            where |= (levels == colour).all(axis=2)
    return where


def widest_hole(holes: Mask) -> int:
    """The side of the largest square that fits into them."""
    return int(2 * ndimage.distance_transform_cdt(np.pad(holes, 1)).max()) if holes.any() else 0


def at_least(holes: Mask, side: int) -> Mask:
    """Those holes that hold a square of this side, whole."""
    cores = ndimage.minimum_filter(holes, side, mode="constant")
    return np.asarray(ndimage.binary_propagation(cores, mask=holes))


def unjudged_holes(holes: Mask) -> str:
    """The warning for pixels that hold no data."""
    share = f"{holes.mean():.0%}" if holes.mean() > 0.01 else "under 1%"
    return f"{share} of it holds no data, and was not judged."


def dropout_in(samples: Sequence[Array]) -> float | None:
    """The lowest or highest value, if most images have it and all others lie far from it.

    It would otherwise set the scale of brightness, and leave no levels for the data.
    """
    found = [value for sample in samples if (value := _isolated(sample)) is not None]
    return found[0] if 2 * len(found) > len(samples) and len(set(found)) == 1 else None


def _isolated(values: Array) -> float | None:
    if values.dtype == np.uint8:
        return None
    for value in (values.min(), values.max()):
        same = (values == value).all(axis=1)
        if _LEAST_DROPOUTS < same.mean() < _MOST_DROPOUTS:
            away = np.abs(values[~same].astype(float) - float(value))
            near, far = np.quantile(away, (0.001, 0.999))
            if near > far - near > 0:
                return float(value)
    return None
