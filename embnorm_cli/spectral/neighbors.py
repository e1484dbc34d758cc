"""The nearest neighbours of points among themselves."""

import math
from typing import NamedTuple

import numpy as np

from embnorm_cli.support.arrays import Floats, Integers
from embnorm_cli.support.machine import workers
from embnorm_cli.support.monitor import SILENT, Monitor

# Above this many points pynndescent is faster, its import included.
EXACT_UP_TO = 50_000
_BLOCK_ELEMENTS = 1 << 20


class Neighbors(NamedTuple):
    """Row i lists the neighbours of point i, from near to far. Both are (n, k)."""

    indices: Integers
    squared_distance: Floats


def nearest(
    points: Floats,
    k: int,
    *,
    search: str,
    seed: int = 0,
    threads: int = 1,
    monitor: Monitor = SILENT,
) -> Neighbors:
    """Find each row's `k` nearest rows of `points` (n, d), itself first. Needs k <= n."""
    # Centred, because distances come from differences of squared lengths.
    centred = points - points.mean(axis=0, dtype=np.float64)
    everyone = np.arange(len(points))
    if search == "exact" or k == len(points):
        return _exact(centred, centred, k, threads, own=everyone)
    from embnorm_cli.spectral.descent import descend

    index, distance = descend(centred, k, seed=seed, threads=threads, monitor=monitor)
    found = Neighbors(index, np.square(distance))
    broken = np.flatnonzero((index < 0).any(axis=1) | (index[:, 0] != everyone))
    if broken.size:
        repaired = _exact(centred[broken], centred, k, threads, own=broken)
        found.indices[broken], found.squared_distance[broken] = repaired
    return found


def _exact(queries: Floats, targets: Floats, k: int, threads: int, own: Integers) -> Neighbors:
    """`own` names the target that each query is itself. That one comes first, even among twins."""
    found = _scan(queries.astype(np.float32), targets.astype(np.float32), k, threads, own)
    # float32 cannot order distances that are tiny beside the points' own length.
    lengths = np.einsum("ij,ij->i", queries, queries)
    close = np.flatnonzero(found.squared_distance[:, k // 2] < 2e-4 * lengths)
    if close.size:
        again = _scan(queries[close], targets, k, threads, own[close])
        found.indices[close], found.squared_distance[close] = again
    return found


def _scan(queries: Floats, targets: Floats, k: int, threads: int, own: Integers) -> Neighbors:
    """Compare every query with every target, one matrix product a block."""
    n, dims = targets.shape
    # Columns are dealt into groups. The k nearest lie in the k groups with the
    # lowest minima, so only those are searched: exact, and far less to sort.
    group_size = max(1, int(np.sqrt(n / k)))
    n_groups = math.ceil(n / group_size)
    # |q − t|² = |q|² + (q, 1)·(−2t, |t|²). The columns that only fill a group are far away.
    right = np.zeros((dims + 1, group_size * n_groups), targets.dtype)
    right[:dims, :n] = -2 * targets.T
    right[dims, :n] = np.einsum("ij,ij->i", targets, targets)
    right[dims, n:] = np.finfo(targets.dtype).max
    left = np.column_stack([queries, np.ones(len(queries), queries.dtype)])
    lengths = np.einsum("ij,ij->i", queries, queries)
    members = n_groups * np.arange(group_size)[:, None]

    index = np.empty((len(queries), k), np.int32)
    squared = np.empty((len(queries), k), np.float32)
    step = max(128, _BLOCK_ELEMENTS // n)

    def search(start: int) -> None:
        block = slice(start, start + step)
        table = left[block] @ right
        each = np.arange(len(table))[:, None]
        table[each[:, 0], own[block]] = -np.inf
        minima = table.reshape(-1, group_size, n_groups).min(axis=1)
        groups = np.argpartition(minima, k - 1, axis=1)[:, None, :k]
        columns = (groups + members).reshape(len(table), -1)
        values = table.ravel().take(columns + each * table.shape[1])
        best = np.argpartition(values, k - 1, axis=1)[:, :k]
        best = best[each, np.argsort(values[each, best], axis=1)]
        index[block] = columns[each, best]
        squared[block] = np.maximum(values[each, best] + lengths[block, None], 0)

    with workers(threads) as each:
        list(each(search, range(0, len(queries), step)))
    return Neighbors(index, squared)
