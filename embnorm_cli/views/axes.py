"""What a view has fitted, as plain arrays by name, so that it can be stored."""

from typing import NamedTuple, TypeVar

import numpy as np

from embnorm_cli.support.arrays import Array

Axes = dict[str, Array]
Step = TypeVar("Step", bound=NamedTuple)


def stored(*steps: NamedTuple) -> Axes:
    """The fields of each step, under names such as "units.gain"."""
    return {
        _key(type(step), field): np.asarray(value)
        for step in steps
        for field, value in step._asdict().items()
    }


def restored(kind: type[Step], axes: Axes) -> Step:
    """The step of this `kind` that went into `axes`."""
    return kind._make(axes[_key(kind, field)] for field in kind._fields)


def _key(kind: type, field: str) -> str:
    return f"{kind.__name__.lower()}.{field}"
