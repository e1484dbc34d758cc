"""Share work among threads. NumPy and SciPy release the interpreter while they compute."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]


@contextmanager
def workers(threads: int) -> Iterator[Mapper]:
    """A `map` that keeps the order. On an error or Ctrl-C, waiting items are dropped."""
    pool = ThreadPoolExecutor(threads)

    def each(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        return pool.map(function, items) if threads > 1 and len(items) > 1 else map(function, items)

    try:
        yield each
    finally:
        pool.shutdown(cancel_futures=True)
