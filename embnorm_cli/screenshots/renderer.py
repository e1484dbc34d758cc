"""Whether one renderer drew both pictures, told from the shapes of their glyphs.

One renderer draws a letter the same way wherever it stands, in any word and any colour. So the
shapes outlast a change of text, colour or layout. Other hinting or smoothing changes most of them.
"""

from typing import NamedTuple

import numpy as np

from embnorm_cli.screenshots.differences import grey
from embnorm_cli.support.arrays import Array, Integers, Mask

# A shape is a square of so many pixels, around a place where an edge bends by so many levels.
_SIDE, _BEND = 7, 16
# With this share of identical shapes, or more, the renderer is the same.
_IDENTICAL = 0.4
# So many rows are read at once.
_BAND = 512
_PRIME = 1_000_003


class Renderer(NamedTuple):
    """The evidence.

    shapes : how many different ones the picture with fewer of them has.
    identical : how many of those the other picture has too, anywhere.
    """

    shapes: int
    identical: int

    @property
    def same(self) -> bool:
        """True also where there are no shapes to show otherwise."""
        return self.identical >= _IDENTICAL * self.shapes

    def described(self) -> dict[str, int]:
        """For the JSON."""
        return {"same": self.same, **self._asdict()}


def renderer_of(new: Array, old: Array, hidden: Mask | None) -> Renderer:
    """Of two aligned 8-bit colour pictures.

    Each shape counts once, so a change gains nothing by being repeated. The picture with fewer
    shapes is the measure, so neither does one that adds or removes text.
    """
    ours, theirs = (_shapes(picture, hidden) for picture in (new, old))
    shared = np.intersect1d(ours, theirs, assume_unique=True)
    return Renderer(min(len(ours), len(theirs)), len(shared))


def _shapes(picture: Array, hidden: Mask | None) -> Integers:
    """Their hashes. Only where the brightness rises and falls is hashed, and not by how much."""
    found, half = [np.zeros(0, np.int64)], _SIDE // 2
    for top in range(0, len(picture) - _SIDE, _BAND):
        rows = slice(top, top + _BAND + _SIDE)
        levels = grey(picture[rows]).astype(np.int16)
        across, down = np.diff(levels, axis=1), np.diff(levels, axis=0)
        slopes = (3 * across[:-1].clip(-1, 1) + down[:, :-1].clip(-1, 1)).ravel()
        bends = np.abs(np.diff(across, axis=0)) > _BEND
        if hidden is not None:
            bends &= ~hidden[rows][:-1, :-1]
        bends[:half] = bends[-half:] = bends[:, :half] = bends[:, -half:] = False
        corners = np.flatnonzero(bends) - half * (bends.shape[1] + 1)
        hashes = np.zeros(len(corners), np.int64)
        for row, column in np.ndindex(_SIDE, _SIDE):
            hashes *= _PRIME
            hashes += slopes[row * bends.shape[1] + column :].take(corners)
        found.append(hashes)
    ordered = np.sort(np.concatenate(found))
    return np.asarray(ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0])
