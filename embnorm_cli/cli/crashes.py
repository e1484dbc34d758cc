"""Make a crash inside a C library end with exit code 2, never with 1, the code for a finding."""

import ctypes
import os
import signal
import sys
from contextlib import suppress
from typing import Any

from embnorm_cli.cli.console import FAILED
from embnorm_cli.errors import EmbnormError

_LEAST_ADDRESS_SPACE = 300_000_000
_FATAL = ("SIGSEGV", "SIGBUS", "SIGABRT", "SIGFPE", "SIGILL")
_LINE = b"embnorm: error: a library crashed, perhaps for lack of memory. Raise any limit on it.\n"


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
            raise EmbnormError(
                f"out of memory: `ulimit -v` allows {limit // 10**6} MB. Raise it to 1 GB or more."
            )


def guard() -> None:
    """Until `end_with` says otherwise, every ending is a failure."""
    end_with(FAILED)
    with suppress(AttributeError, OSError, TypeError):
        for name in _FATAL:
            ctypes.CDLL(None).signal(getattr(signal, name), _on_signal)


def _report(number: int) -> Any:
    os.write(2, _LINE)
    os._exit(FAILED)


# A handler set through the signal module would run too late: the fault would only repeat.
_on_signal = ctypes.CFUNCTYPE(None, ctypes.c_int)(_report)
