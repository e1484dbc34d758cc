"""Find what does not belong in an image, by the spectral embedding norm."""

# ruff: noqa: F403, F405

from typing import TYPE_CHECKING, Any

from embnorm_cli.errors import ConvergenceError, EmbnormError, InputError

if TYPE_CHECKING:
    from embnorm_cli.api import *

__version__ = "2.0.0"
__all__ = [
    "Comparison",
    "ConvergenceError",
    "Detection",
    "EmbnormError",
    "InputError",
    "Model",
    "Region",
    "__version__",
    "compare",
    "detect",
    "embedding_norm",
    "fit",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `embnorm --help` does not wait for numpy.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from embnorm_cli import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
