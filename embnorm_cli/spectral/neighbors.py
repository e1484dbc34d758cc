"""The k nearest neighbours of every point, by exact search or by pynndescent."""

from typing import NamedTuple

import numpy as np

from embnorm_cli.arrays import Floats, Integers
from embnorm_cli.monitor import SILENT, Monitor
from embnorm_cli.spectral.descent import descend
from embnorm_cli.threads import workers

# Above this many points pynndescent is faster, its import included.
EXACT_UP_TO = 50_000
_BLOCK_ELEMENTS = 1 << 20


class Neighbors(NamedTuple):
    """Row i lists i itself, then its neighbours from near to far. Both are (n, k)."""

    indices: Integers
    squared_distance: Floats


def choose_search(n_points: int, asked: str) -> str:
    """Resolve "auto" to "exact" or "pynndescent"."""
    if asked != "auto":
        return asked
    return "exact" if n_points <= EXACT_UP_TO else "pynndescent"


def nearest(
    points: Floats,
    k: int,
    *,
    search: str,
    seed: int = 0,
    threads: int = 1,
    monitor: Monitor = SILENT,
) -> Neighbors:
    """Find each row's `k` nearest rows of `points` (n, d), itself included. Needs k <= n."""
    # Centred, because distances come from differences of squared lengths.
    centred = points - points.mean(axis=0, dtype=np.float64)
    everyone = np.arange(len(points))
    if search == "exact" or k == len(points):
        return _exact(centred, everyone, k, threads)
    index, distance = descend(centred, k, seed=seed, threads=threads, monitor=monitor)
    found = Neighbors(index, np.square(distance))
    broken = np.flatnonzero((index < 0).any(axis=1) | (index[:, 0] != everyone))
    if broken.size:
        found.indices[broken], found.squared_distance[broken] = _exact(centred, broken, k, threads)
    return found


def nearest_to(points: Floats, row: int, count: int) -> tuple[Integers, Floats, float]:
    """The `count` rows nearest to one row, their distances, and the usual distance to a nearest."""
    sample = np.arange(0, len(points), 1 + len(points) // 300)
    centred = points - points.mean(axis=0, dtype=np.float64)
    index, squared = _exact(centred, np.r_[row, sample], min(count + 1, len(points)), 1)
    distances = np.sqrt(squared)
    apart = distances[1:, 1][distances[1:, 1] > 1e-6]
    return index[0, 1:], distances[0, 1:], float(np.median(apart)) if apart.size else 1.0


def _exact(points: Floats, rows: Integers, k: int, threads: int) -> Neighbors:
    found = _scan(points.astype(np.float32), rows, k, threads)
    # float32 cannot order distances that are tiny beside the points' own length.
    lengths = np.einsum("ij,ij->i", points, points)[rows]
    close = np.flatnonzero(found.squared_distance[:, k // 2] < 2e-4 * lengths)
    if close.size:
        found.indices[close], found.squared_distance[close] = _scan(points, rows[close], k, threads)
    return found


def _scan(points: Floats, rows: Integers, k: int, threads: int) -> Neighbors:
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

    def search(start: int) -> None:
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

    with workers(threads) as each:
        list(each(search, range(0, len(rows), step)))
    return Neighbors(index, squared)
