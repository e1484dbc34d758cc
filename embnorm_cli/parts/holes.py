"""Pixels without data, against references: which are usual for the source, and which a finding."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from embnorm_cli.support.arrays import Array, Mask

# A value is a sensor's mark for "no reading" if so large a share of the pixels has it.
_LEAST_DROPOUTS, _MOST_DROPOUTS = 0.001, 0.3


def widest(holes: Mask) -> int:
    """The side of the largest square that fits into them."""
    return int(2 * ndimage.distance_transform_cdt(np.pad(holes, 1)).max()) if holes.any() else 0


def at_least(holes: Mask, side: int) -> Mask:
    """Those holes that hold a square of this side, whole."""
    cores = ndimage.minimum_filter(holes, side, mode="constant")
    return np.asarray(ndimage.binary_propagation(cores, mask=holes))


def unjudged_holes(holes: Mask) -> str:
    """The warning for pixels that hold no data."""
    share = f"{holes.mean():.0%}" if holes.mean() > 0.01 else "under 1%"
    return f"{share} of it holds no data, and was not judged."


def dropout_in(samples: Sequence[Array]) -> float | None:
    """The lowest or highest value, if most images have it and all others lie far from it.

    It would otherwise set the scale of brightness, and leave no levels for the data.
    """
    found = [value for sample in samples if (value := _isolated(sample)) is not None]
    return found[0] if 2 * len(found) > len(samples) and len(set(found)) == 1 else None


def _isolated(values: Array) -> float | None:
    if values.dtype == np.uint8:
        return None
    for value in (values.min(), values.max()):
        same = (values == value).all(axis=1)
        if _LEAST_DROPOUTS < same.mean() < _MOST_DROPOUTS:
            near, far = np.quantile(
                np.abs(values[~same].astype(float) - float(value)), (0.001, 0.999)
            )
            if near > far - near > 0:
                return float(value)
    return None
