"""Results on stdout; messages and progress on stderr."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, TextIO

from embnorm_cli.errors import EmbnormError
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.text import printable

if TYPE_CHECKING:
    from rich.progress import Progress

FOUND, FAILED, INTERRUPTED = 1, 2, 130


def warn(text: str) -> None:
    """One line on stderr."""
    with suppress(OSError):
        _write(sys.stderr, f"embnorm: {_no_command(printable(text))}")


class Console:
    """`quiet` drops notes and progress, but never a result or an error.

    as_json : whether stdout is to hold JSON alone.
    """

    def __init__(self, quiet: bool, as_json: bool) -> None:
        self._quiet, self.as_json = quiet, as_json
        terminal = bool(sys.stderr) and sys.stderr.isatty() and os.getenv("TERM") != "dumb"
        self._animated = terminal and not quiet
        self._bar: Progress | None = None
        self.monitor = Monitor(self.note, self.progress, self.warning)

    def result(self, line: str) -> None:
        # A CI runner would take a line that starts with "::" for a command.
        line = _no_command(line)
        self.raw(f"./{line}" if line.lstrip().startswith("::") else line)

    def raw(self, line: str, *, to_stderr: bool = False) -> None:
        try:
            self._print(_write, sys.stderr if to_stderr else sys.stdout, line)
        except OSError as error:
            cause = f"cannot print the results ({error.strerror})"
            raise EmbnormError(cause, "Check where stdout goes.") from None

    def error(self, text: str) -> None:
        self._print(warn, f"error: {text}")

    def warning(self, text: str) -> None:
        self._print(warn, f"warning: {text}")

    def note(self, text: str) -> None:
        if not self._quiet:
            self._print(warn, text)

    def progress(self, done: int, total: int) -> None:
        if not self._animated:
            return
        if self._bar is None:
            from rich import console, progress

            self._bar = progress.Progress(
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TimeElapsedColumn(),
                console=console.Console(stderr=True),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.add_task("", total=total)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=done, total=total)

    def __enter__(self) -> "Console":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    def _print(self, how: Callable[..., None], *what: object) -> None:
        """The bar makes way."""
        if self._bar:
            self._bar.stop()
        how(*what)
        if self._bar:
            self._bar.start()


def _no_command(line: str) -> str:
    """A CI runner obeys "##[" anywhere in a line. The escape reads back as "#" in JSON."""
    return line.replace("##[", "#\\u0023[")


def _write(stream: TextIO | None, line: str) -> None:
    if stream is not None:
        encoding = stream.encoding or "utf-8"
        # In one piece, as another thread may print too.
        stream.write(f"{line}\n".encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
