"""Give a crash in a C library exit code 2, never 1, and Ctrl-C 130, at whatever moment."""

import _thread
import atexit
import ctypes
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import Any

from embnorm_cli.cli.console import FAILED, INTERRUPTED
from embnorm_cli.errors import EmbnormError, is_interrupt

_LEAST_ADDRESS_SPACE = 300_000_000
_FATAL = ("SIGSEGV", "SIGBUS", "SIGABRT", "SIGFPE", "SIGILL")
_LINE = b"embnorm: error: a library crashed, perhaps for lack of memory. Raise any limit on it.\n"
_REPEAT_SECONDS = 0.2


def end_with(code: int) -> None:
    """Whoever calls C's `exit` from now on, and with whatever code, the process ends with this.

    OpenBLAS calls exit(1) when it gets no memory. The handler that was registered last runs first.
    """
    with suppress(AttributeError, OSError, TypeError):
        library = ctypes.CDLL(None)
        library["__cxa_atexit"](library["_exit"], ctypes.c_void_p(code), None)


def require_address_space() -> None:
    """Under a very low `ulimit -v`, OpenBLAS would try for memory without end."""
    if sys.platform != "win32":
        import resource

        if 0 <= (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) < _LEAST_ADDRESS_SPACE:
            cause = f"out of memory: `ulimit -v` allows {limit // 10**6} MB"
            raise EmbnormError(cause, "Raise it to 1 GB or more.")


def guard() -> None:
    """Until `end_with` says otherwise, every ending is a failure."""
    end_with(FAILED)
    with suppress(AttributeError, OSError, TypeError):
        for name in _FATAL:
            ctypes.CDLL(None).signal(getattr(signal, name), _on_crash)


def _report(number: int) -> None:
    os.write(2, _LINE)
    os._exit(FAILED)


# A handler set through the signal module would run too late: the fault would only repeat.
_on_crash = ctypes.CFUNCTYPE(None, ctypes.c_int)(_report)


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
