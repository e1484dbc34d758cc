"""Refuse a value that an option cannot take, with the way out."""

import math
from numbers import Integral, Real
from typing import Any

from embnorm_cli.errors import InputError


def require_whole(flag: str, value: Any, least: int, most: int = 2**31 - 1) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    if not is_integer(value) or value < least:
        raise InputError(f"{flag} cannot be {value!r}. Use a whole number of {least} or more.")
    if value > most:
        raise InputError(f"{flag} cannot be {value}. Use {most} or less.")


def require_share(flag: str, value: object, *, example: float) -> None:
    """Refuse anything but a number strictly between 0 and 1. NaN fails the comparison."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(
            f"{flag} cannot be {_shown(value)}. "
            f"Use a number above 0 and below 1, such as {example}."
        )


def require_positive(flag: str, value: object) -> None:
    """Refuse anything but a finite number above 0."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{flag} cannot be {_shown(value)}. Use a finite number above 0.")


def require_choice(flag: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse anything but one of `choices`."""
    if value not in choices:
        raise InputError(f"{flag} cannot be '{value}'. Use one of: {', '.join(choices)}.")


def is_integer(value: object) -> bool:
    """Whether `value` is an integer. True and False are not."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def _shown(value: object) -> str:
    return f"the text {value!r}" if isinstance(value, str) else str(value)
