"""Short names for the array types in signatures, and a way through large arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

STRIP_VALUES = 1 << 21


def strips(array: Array, values: int = STRIP_VALUES) -> list[slice]:
    """Bands of rows that are small enough to convert at once."""
    step = max(1, values // array[0].size)
    return [slice(top, top + step) for top in range(0, len(array), step)]
