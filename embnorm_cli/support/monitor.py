"""How a long computation tells its caller what it is doing, without printing."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Monitor:
    """note(text) carries one line for the user; progress(done, total) counts steps."""

    note: Callable[[str], None] = lambda text: None
    progress: Callable[[int, int], None] = lambda done, total: None


SILENT = Monitor()
