"""Find the copies and near copies among the references.

A reference is scored against the others. With a copy among them, it would score far too low.
"""

import math
from collections.abc import Sequence

import numpy as np

from embnorm_cli.scorers.references.looks import Look
from embnorm_cli.scorers.references.recipe import Copies
from embnorm_cli.support.arrays import Array, Floats

_ROWS_AT_ONCE = 200


def originals(looks: Sequence[Look], rule: Copies) -> list[int]:
    """For each reference, the first of which it is a near copy, or itself."""
    colours = _centred([look.colours for look in looks]) / math.sqrt(looks[0].colours[0].size)
    flat = (look.tokens.reshape(-1, look.tokens.shape[2]) for look in looks)
    tokens = _centred([one[:: rule.every] for one in flat])
    found = np.arange(len(looks))
    for start in range(0, len(looks), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        by_colour = _apart(colours, rows)
        both = np.sqrt(by_colour * _apart(tokens, rows))
        usual = np.quantile(both, rule.usual, axis=1, keepdims=True, method="higher")
        near = (by_colour < rule.equal) | (by_colour < rule.near) & (both < rule.share * usual)
        for i, row in enumerate(near, start):
            twins = np.flatnonzero(row[:i] & (found[:i] == np.arange(i)))
            found[i] = twins[0] if twins.size else i
    return list(map(int, found))


def _centred(arrays: Sequence[Array]) -> Floats:
    points = np.array([one.ravel() for one in arrays], np.float32)
    return np.asarray(points - points.mean(axis=0))


def _apart(points: Floats, rows: slice) -> Floats:
    lengths = np.einsum("ij,ij->i", points, points)
    return np.asarray(np.maximum(lengths[rows, None] + lengths - 2 * points[rows] @ points.T, 0))
