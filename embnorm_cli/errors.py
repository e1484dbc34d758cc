"""The errors that the library raises on purpose."""


class EmbnormError(Exception):
    """A fault that the user can act on. Its text is one line: cause, then way out."""


class InputError(EmbnormError, ValueError):
    """An image, a file or a setting that cannot be used."""


class ConvergenceError(EmbnormError):
    """The eigensolver stopped short of its tolerance, so there is no result."""
