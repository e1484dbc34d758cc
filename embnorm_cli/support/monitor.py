"""How a long computation tells its caller what it is doing, without printing."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Monitor:
    """note(text) carries one line for the user; progress(done, total) counts steps.

    warn(text) carries a doubt about the result, which --quiet does not drop.
    """

    note: Callable[[str], None] = lambda text: None
    progress: Callable[[int, int], None] = lambda done, total: None
    warn: Callable[[str], None] = lambda text: None

    def about(self, subject: object) -> "Monitor":
        """The same, with `subject` before every line."""
        return Monitor(
            lambda text: self.note(f"{subject}: {text}"),
            self.progress,
            lambda text: self.warn(f"{subject}: {text}"),
        )


SILENT = Monitor()
