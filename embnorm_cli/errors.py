"""The errors that the library raises on purpose."""


class EmbnormError(Exception):
    """A fault that the user can act on. Its text is one line: cause, then way out."""


class InputError(EmbnormError, ValueError):
    """An image, a file or a setting that cannot be used."""


class ConvergenceError(EmbnormError):
    """The eigensolver stopped short of its tolerance, so there is no result."""


def explain_error(error: Exception) -> str:
    """One line for any exception: the cause and the way out."""
    if isinstance(error, EmbnormError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Lower --jobs or --threads, or raise --stride."
    return f"internal fault ({type(error).__name__}: {error}). Please report it, with the input."
