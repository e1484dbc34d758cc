"""Tell copies and near copies among the references. Left out, a copy would find its twin."""

import math
from collections.abc import Sequence

import numpy as np

from embnorm_cli.scorers.references.looks import Look
from embnorm_cli.support.arrays import Array, Floats

# Mean squared differences of the colour cells: of equal pictures, and the most of near copies.
_EQUAL, _NEAR = 1e-7, 1e-3
# A near copy is this much nearer than a reference's usual neighbour, in colours and tokens
# taken together. The usual one is not the median, so that two products are not two originals.
_SHARE_OF_USUAL, _USUAL = 0.14, 0.4
_ROWS_AT_ONCE, _EVERY_NTH_TOKEN = 200, 5


def originals(looks: Sequence[Look]) -> list[int]:
    """For each reference, the first of which it is a near copy, or itself."""
    colours = _centred([look.colours for look in looks]) / math.sqrt(looks[0].colours[0].size)
    flat = (look.tokens.reshape(-1, look.tokens.shape[2]) for look in looks)
    tokens = _centred([one[::_EVERY_NTH_TOKEN] for one in flat])
    found = np.arange(len(looks))
    for start in range(0, len(looks), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        by_colour = _apart(colours, rows)
        both = np.sqrt(by_colour * _apart(tokens, rows))
        usual = np.quantile(both, _USUAL, axis=1, keepdims=True, method="higher")
        near = (by_colour < _EQUAL) | (by_colour < _NEAR) & (both < _SHARE_OF_USUAL * usual)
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
