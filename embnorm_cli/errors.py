"""The errors that the library raises on purpose."""

# How loaders, threads and C++ say that they got no memory.
_NO_MEMORY = (
    "failed to map segment",
    "annot allocate memory",
    "can't start new thread",
    "bad_alloc",
)


class EmbnormError(Exception):
    """A fault that the user can act on. Its text is one line: cause, then way out."""


class InputError(EmbnormError, ValueError):
    """An image, a file or a setting that cannot be used."""


class ConvergenceError(EmbnormError):
    """The eigensolver stopped short of its tolerance, so there is no result."""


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
