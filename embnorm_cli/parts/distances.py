"""The squared distances between images: place by place for each measure, and to find copies.

A reference is scored against the others. With a copy among them, it would score far too low.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import ndimage

from embnorm_cli.parts.looks import Look
from embnorm_cli.parts.recipe import Measure
from embnorm_cli.support.arrays import Array, Floats, Integers, Mask

# For each measure, an array whose last two axes are its grid.
Maps = list[Floats]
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


def distances(
    look: Look,
    others: Sequence[Look],
    step: float,
    measures: Sequence[Measure],
    hidden: Mask | None = None,
) -> tuple[Maps, Maps]:
    """From `look` to each of `others`, and from each of them to it: (others, rows, columns).

    The measures are, at each place:
    - from its token to the nearest anywhere in the other image;
    - to the nearest within one cell of the same place;
    - from the other image's token there to the nearest anywhere in this one;
    - between the colours there.

    The first passes over the tokens of `others` that are `hidden`.
    """
    grid = look.tokens.shape[:2]
    ours, around = _lifted(look.tokens), _neighbourhoods(*grid)
    own = np.arange(len(ours))
    # With |a|² and 1 appended to a, and 1 and |b|² to −2b, one product gives |a − b|².
    ours = np.column_stack([-2 * ours[:, :-2], ours[:, -1], ours[:, -2]])
    found = np.empty((4, len(others), len(ours)), np.float32)
    between = np.empty((len(ours), len(ours)), np.float32)
    for i, other in enumerate(others):
        np.matmul(ours, _lifted(other.tokens).T, out=between)
        found[:2, i] = between.min(axis=1), between.min(axis=0)
        if hidden is not None and 0 < hidden[i].mean() < 1:
            unsure = np.flatnonzero(between[:, hidden[i].ravel()].min(axis=1) == found[0, i])
            found[0, i, unsure] = between[unsure][:, ~hidden[i].ravel()].min(axis=1)
        found[2:, i] = between[own, around].min(axis=0), between[around, own].min(axis=0)
    there, back, near, near_back = (found * np.float32(step**2)).reshape(4, len(others), *grid)
    _, in_place, missing, of_colour = (measure.blur for measure in measures)
    differences = np.array([other.colours for other in others], np.float32)
    differences -= look.colours.astype(np.float32)
    colour = blurred(np.einsum("nfrc,nfrc->nrc", differences, differences), of_colour)
    return (
        [there, blurred(near, in_place), blurred(back, missing), colour],
        [back, blurred(near_back, in_place), blurred(there, missing), colour],
    )


def nearest(maps: Maps, measures: Sequence[Measure], votes: int = 1) -> Maps:
    """The mean distance to the `votes` nearest references, which are the third axis from the end.

    All but the first measure were blurred before, so one reference must match a whole
    neighbourhood. The first lets each token choose its own.
    """
    first, *rest = (np.sort(one, axis=-3)[..., :votes, :, :].mean(axis=-3) for one in maps)
    return [blurred(first, measures[0].blur), *rest]


def blurred(maps: Floats, sigma: float) -> Floats:
    """Each grid under a Gaussian."""
    return np.asarray(_gaussian(maps.shape[-2], sigma) @ maps @ _gaussian(maps.shape[-1], sigma).T)


@lru_cache(32)
def _gaussian(length: int, sigma: float) -> Floats:
    return np.asarray(ndimage.gaussian_filter1d(np.eye(length, dtype=np.float32), sigma, axis=0))


def _lifted(tokens: Array) -> Floats:
    flat = tokens.reshape(-1, tokens.shape[2])
    lifted = np.ones((len(flat), flat.shape[1] + 2), np.float32)
    lifted[:, :-2] = flat
    lifted[:, -2] = np.einsum("ij,ij->i", lifted[:, :-2], lifted[:, :-2])
    return lifted


@lru_cache(4)
def _neighbourhoods(rows: int, columns: int) -> Integers:
    """(9, cells): the index of each cell and of those around it."""
    index = np.pad(np.arange(rows * columns).reshape(rows, columns), 1, mode="edge")
    return np.array([index[i : i + rows, j : j + columns].ravel() for i, j in np.ndindex(3, 3)])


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
