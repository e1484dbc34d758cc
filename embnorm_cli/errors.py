"""The errors that the library raises on purpose, and how a message names an option."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Self

# How loaders, threads and C++ say that they got no memory.
_NO_MEMORY = (
    "failed to map segment",
    "annot allocate memory",
    "can't start new thread",
    "bad_alloc",
)
# While a public Python function runs: its parameters, by the flags that they stand for.
_PARAMETERS: ContextVar[Mapping[str, str] | None] = ContextVar("parameters", default=None)


class EmbnormError(Exception):
    """A fault that the user can act on. Its text is one line: "file: cause. Way out."

    option : the flag that is at fault, or else the one that would help.
    """

    def __init__(
        self, cause: str, way_out: str = "", *, option: str | None = None, file: object = None
    ) -> None:
        super().__init__(cause, way_out)
        self.cause, self.way_out, self.option, self.file = cause, way_out, option, file

    def about(self, file: object) -> Self:
        """The same error, as one of this file, or of a folder that holds its own."""
        self.file = file if self.file is None else f"{file}: {self.file}"
        return self

    def __str__(self) -> str:
        text = f"{self.cause}. {self.way_out}" if self.way_out else self.cause
        return text if self.file is None else f"{self.file}: {text}"


class InputError(EmbnormError, ValueError):
    """An image, a file or a setting that cannot be used."""


class ConvergenceError(EmbnormError):
    """The eigensolver stopped short of its tolerance, so there is no result."""


def spelled(flag: str, value: object = None) -> str:
    """An option as this user would type it: --I 20 for the command, eigenvectors=20 in Python."""
    if (parameters := _PARAMETERS.get()) is None:
        return flag if value is None else f"{flag} {value}"
    name = parameters.get(flag, flag.removeprefix("--").replace("-", "_"))
    if value is None:
        return name
    return f'{name}="{value}"' if isinstance(value, str) else f"{name}={value}"


def in_python() -> bool:
    """Whether the user called a Python function, and so cannot follow advice for the command."""
    return _PARAMETERS.get() is not None


@contextmanager
def naming(parameters: Mapping[str, str]) -> Iterator[None]:
    """Have `spelled` give these names, by their flags."""
    token = _PARAMETERS.set(parameters)
    try:
        yield
    finally:
        _PARAMETERS.reset(token)


def is_interrupt(error: BaseException | None) -> bool:
    """Whether Ctrl-C is behind it. A library that is loading turns that into an ImportError."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def explain_error(error: BaseException) -> str:
    """One line for any exception: the cause and the way out."""
    if is_interrupt(error):
        return "interrupted"
    if isinstance(error, EmbnormError):
        return str(error)
    if isinstance(error, MemoryError) or any(words in str(error) for words in _NO_MEMORY):
        return "out of memory. Lower --jobs or --threads, or raise the limit on memory."
    return f"internal fault ({type(error).__name__}: {error}). Please report it, with the input."
