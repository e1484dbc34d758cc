"""Find the copies and near copies among the references.

A reference is scored against the others. With a copy among them, it would score far too low.
"""

import math
from collections.abc import Sequence

import numpy as np

from embnorm_cli.parts.looks import Look
from embnorm_cli.parts.recipe import Copies
from embnorm_cli.support.arrays import Array, Floats

FEWEST_OF_A_VARIANT = 3
_ROWS_AT_ONCE = 200


def originals(looks: Sequence[Look], rule: Copies) -> list[int]:
    """For each reference, the first of which it is a near copy, or itself."""
    colours = _centred([look.colours for look in looks]) / math.sqrt(looks[0].colours[0].size)
    flat = (look.tokens.reshape(-1, look.tokens.shape[2]) for look in looks)
    tokens = _centred([one[:: rule.every] for one in flat])
    batches = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(looks), _ROWS_AT_ONCE)]

    def apart(rows: slice) -> tuple[Floats, Floats]:
        by_colour = _apart(colours, rows)
        return by_colour, np.sqrt(by_colour * _apart(tokens, rows))

    both = (apart(rows)[1] for rows in batches)
    usual, within = np.hstack([_usual_distances(one, rule) for one in both])
    # A rare variant is far from most others. The commoner ones show what is usual within one.
    usual = np.minimum(usual, np.quantile(within, 0.5, method="higher"))
    found = np.arange(len(looks))
    for rows in batches:
        by_colour, distances = apart(rows)
        close = distances < rule.share * usual[rows, None]
        for i, row in enumerate((by_colour < rule.equal) | (by_colour < rule.near) & close):
            index = rows.start + i
            twins = np.flatnonzero(row[:index] & (found[:index] == np.arange(index)))
            found[index] = twins[0] if twins.size else index
    return list(map(int, found))


def _usual_distances(distances: Floats, rule: Copies) -> Floats:
    """(2, rows): each reference's usual distance to the others, and that within its variant."""
    others = distances.shape[1] - 1
    rank = min(others, max(FEWEST_OF_A_VARIANT - 1, math.ceil(rule.variant * others)))
    usual = np.quantile(distances, rule.usual, axis=1, method="higher")
    return np.array([usual, np.partition(distances, rank, axis=1)[:, rank]])


def _centred(arrays: Sequence[Array]) -> Floats:
    points = np.array([one.ravel() for one in arrays], np.float32)
    return np.asarray(points - points.mean(axis=0))


def _apart(points: Floats, rows: slice) -> Floats:
    lengths = np.einsum("ij,ij->i", points, points)
    return np.asarray(np.maximum(lengths[rows, None] + lengths - 2 * points[rows] @ points.T, 0))
