"""The k nearest neighbours of every point, by exact search or by pynndescent."""

import warnings
from typing import NamedTuple

import numpy as np

from embnorm_cli.arrays import Floats, Integers

# Above this many points pynndescent is faster, its import included.
EXACT_UP_TO = 50_000
_BLOCK_ELEMENTS = 1 << 20


class Neighbors(NamedTuple):
    """Row i lists i itself, then its neighbours from near to far. Both are (n, k)."""

    index: Integers
    squared_distance: Floats


def choose_search(n_points: int, asked: str) -> str:
    """Resolve "auto" to "exact" or "pynndescent"."""
    if asked != "auto":
        return asked
    return "exact" if n_points <= EXACT_UP_TO else "pynndescent"


def nearest(
    points: Floats, k: int, *, search: str, seed: int = 0, threads=1, monitor=None
) -> Neighbors:
    """Find each row's `k` nearest rows of `points` (n, d), itself included. Needs k <= n."""
    # Centred, because distances come from differences of squared lengths.
    centred = points - points.mean(axis=0, dtype=np.float64)
    if search == "exact" or k == len(points):
        return _exact(centred, np.arange(len(points)), k)
    return _descent(centred, k, seed)


def _exact(points: Floats, rows: Integers, k: int) -> Neighbors:
    found = _scan(points.astype(np.float32), rows, k)
    # float32 cannot order distances that are tiny beside the points' own length.
    lengths = np.einsum("ij,ij->i", points, points)[rows]
    close = np.flatnonzero(found.squared_distance[:, k // 2] < 2e-4 * lengths)
    if close.size:
        found.index[close], found.squared_distance[close] = _scan(points, rows[close], k)
    return found


def _scan(points: Floats, rows: Integers, k: int) -> Neighbors:
    """Compare `rows` with all points, one matrix product a block."""
    n, dims = points.shape
    # Columns are dealt into groups. The k nearest lie in the k groups with the
    # lowest minima, so only those are searched: exact, and far less to sort.
    group_size = max(1, int(np.sqrt(n / k)))
    n_groups = -(-n // group_size)
    lengths = np.einsum("ij,ij->i", points, points)
    targets = np.zeros((dims + 1, group_size * n_groups), points.dtype)
    targets[:dims, :n] = -2 * points.T
    targets[dims, :n] = lengths
    targets[dims, n:] = np.finfo(points.dtype).max
    queries = np.column_stack([points[rows], np.ones(len(rows), points.dtype)])
    members = n_groups * np.arange(group_size)[:, None]

    index = np.empty((len(rows), k), np.int32)
    squared = np.empty((len(rows), k), np.float32)
    step = max(128, _BLOCK_ELEMENTS // n)
    for start in range(0, len(rows), step):
        block = slice(start, start + step)
        table = queries[block] @ targets
        each = np.arange(len(table))[:, None]
        table[each[:, 0], rows[block]] = -np.inf
        minima = table.reshape(-1, group_size, n_groups).min(axis=1)
        groups = np.argpartition(minima, k - 1, axis=1)[:, None, :k]
        columns = (groups + members).reshape(len(table), -1)
        values = table.ravel().take(columns + each * table.shape[1])
        best = np.argpartition(values, k - 1, axis=1)[:, :k]
        best = best[each, np.argsort(values[each, best], axis=1)]
        index[block] = columns[each, best]
        squared[block] = np.maximum(values[each, best] + lengths[rows[block], None], 0)
    return Neighbors(index, squared)


def _descent(points: Floats, k: int, seed: int) -> Neighbors:
    # Imported here: numba takes seconds to load, and compiles on its first run.
    from pynndescent import NNDescent

    with warnings.catch_warnings():
        # It warns of rows that it could not fill; those are searched exactly below.
        warnings.simplefilter("ignore", UserWarning)
        search = NNDescent(points.astype(np.float32), n_neighbors=k, random_state=seed, n_jobs=-1)
    index, distance = search.neighbor_graph
    found = Neighbors(index, np.square(distance))
    broken = np.flatnonzero((index < 0).any(axis=1) | (index[:, 0] != np.arange(len(index))))
    if broken.size:
        found.index[broken], found.squared_distance[broken] = _exact(points, broken, k)
    return found
