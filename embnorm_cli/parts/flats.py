"""The flat colours of a rendered page. The network hardly sees a background change its shade."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from embnorm_cli.support.arrays import Array, Floats, Mask, in_8_bits


class Flatness(NamedTuple):
    """A colour that covers the share `large` of a page is a finding, unless it is `known`.

    known : it covers this share of some reference, give or take `levels` of 255.
    """

    large: float
    known: float
    levels: int


def flat_colours(copies: Sequence[Floats], share: float) -> Array:
    """(n, channels), in 8 bits: those that cover this share of any of the copies."""
    found = []
    for copy in copies:
        colours, counts = np.unique(
            in_8_bits(copy).reshape(-1, copy.shape[2]), axis=0, return_counts=True
        )
        found.append(colours[counts >= share * counts.sum()])
    return np.asarray(np.unique(np.vstack(found), axis=0))


def new_flats(copy: Floats, known: Array, rule: Flatness) -> Mask:
    """Where the copy has a large area of a colour that is not `known`."""
    where = np.zeros(copy.shape[:2], bool)
    for colour in flat_colours([copy[::5, ::5]], rule.large):
        if not (np.abs(known.astype(int) - colour).max(axis=1) <= rule.levels).any():
            where |= (in_8_bits(copy) == colour).all(axis=2)
    return where
