"""Find the copies and near copies among the references.

A reference is scored against the others. With a copy among them, it would score far too low.
"""

import math
from collections.abc import Sequence

import numpy as np

from embnorm_cli.parts.looks import Look
from embnorm_cli.support.arrays import Array, Floats

FEWEST_OF_A_VARIANT = 3
_ROWS_AT_ONCE = 200
# Mean squared differences of colours. Under the first, two references are copies. Under the
# second they are copies if they are also closer than this share of the usual distance.
_EQUAL, _NEAR, _SHARE = 1e-7, 3e-4, 0.14
# That distance is this quantile of a reference's distances to all others. It is below the median
# so that, in a set of two products, it is a distance within one product.
_USUAL = 0.4
# Of the tokens, every nth is compared.
_EVERY = 5
# The references of one variant of a product are much closer to each other than to the rest, and
# are no copies for that. Most are taken to belong to a variant with at least this share of the set.
_VARIANT = 0.2


def originals(looks: Sequence[Look]) -> list[int]:
    """For each reference, the first of which it is a near copy, or itself."""
    colours = _centred([look.colours for look in looks]) / math.sqrt(looks[0].colours[0].size)
    flat = (look.tokens.reshape(-1, look.tokens.shape[2]) for look in looks)
    tokens = _centred([one[::_EVERY] for one in flat])
    batches = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(looks), _ROWS_AT_ONCE)]

    def apart(rows: slice) -> tuple[Floats, Floats]:
        by_colour = _apart(colours, rows)
        return by_colour, np.sqrt(by_colour * _apart(tokens, rows))

    both = (apart(rows)[1] for rows in batches)
    usual, within = np.hstack([_usual_distances(one) for one in both])
    # A rare variant is far from most others. The commoner ones show what is usual within one.
    usual = np.minimum(usual, np.quantile(within, 0.5, method="higher"))
    found = np.arange(len(looks))
    for rows in batches:
        by_colour, distances = apart(rows)
        close = distances < _SHARE * usual[rows, None]
        for i, row in enumerate((by_colour < _EQUAL) | (by_colour < _NEAR) & close):
            index = rows.start + i
            twins = np.flatnonzero(row[:index] & (found[:index] == np.arange(index)))
            found[index] = twins[0] if twins.size else index
    return list(map(int, found))


def _usual_distances(distances: Floats) -> Floats:
    """(2, rows): each reference's usual distance to the others, and that within its variant."""
    others = distances.shape[1] - 1
    rank = min(others, max(FEWEST_OF_A_VARIANT - 1, math.ceil(_VARIANT * others)))
    usual = np.quantile(distances, _USUAL, axis=1, method="higher")
    return np.array([usual, np.partition(distances, rank, axis=1)[:, rank]])


def _centred(arrays: Sequence[Array]) -> Floats:
    points = np.array([one.ravel() for one in arrays], np.float32)
    return np.asarray(points - points.mean(axis=0))


def _apart(points: Floats, rows: slice) -> Floats:
    lengths = np.einsum("ij,ij->i", points, points)
    return np.asarray(np.maximum(lengths[rows, None] + lengths - 2 * points[rows] @ points.T, 0))
