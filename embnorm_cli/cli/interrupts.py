"""Make Ctrl-C and SIGTERM end a run with exit code 130, at whatever moment they come."""

import _thread
import atexit
import os
import signal
import sys
import threading
import time
from typing import Any

from embnorm_cli.cli.console import INTERRUPTED
from embnorm_cli.errors import is_interrupt

_REPEAT_SECONDS = 0.2


class Interrupts:
    """Raises `KeyboardInterrupt` from now on. `heard` tells whether it did.

    The exception can get lost: a finaliser drops it, and a library that is loading may turn it
    into another error. So it is raised again until it is being handled.
    """

    def __init__(self) -> None:
        self.heard = False
        self._over = False
        signal.signal(signal.SIGTERM, self._on_signal)
        if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # As in a shell's background job.
            signal.signal(signal.SIGINT, self._on_signal)
        sys.unraisablehook = _on_dropped
        atexit.register(self._leave)  # The first to be registered is the last to run.

    def end(self) -> None:
        """The exit code is settled, and later signals change nothing."""
        self._over = True
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)

    def _on_signal(self, number: int, _: object) -> None:
        if self._over or (number == signal.SIGTERM and is_interrupt(sys.exception())):
            return
        if not self.heard:
            self.heard = True
            threading.Thread(target=self._repeat, daemon=True).start()
        raise KeyboardInterrupt

    def _repeat(self) -> None:
        while not self._over:
            time.sleep(_REPEAT_SECONDS)
            _thread.interrupt_main(signal.SIGTERM)

    def _leave(self) -> None:
        # Python kills itself with SIGINT if the exception once passed through `exec`, which
        # every dataclass and named tuple calls as it is defined.
        if self.heard:
            os._exit(INTERRUPTED)


def _on_dropped(event: Any) -> None:
    if event.exc_type is not KeyboardInterrupt:
        sys.__unraisablehook__(event)
