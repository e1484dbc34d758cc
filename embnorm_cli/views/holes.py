"""Work around pixels that are left out."""

import numpy as np
from scipy import ndimage

from embnorm_cli.support.arrays import Floats, Mask
from embnorm_cli.views.resampling import Copy


def whole_windows(copy: Copy, size: int) -> Copy:
    """The pixels, and for each window of `size`, by its top left corner, whether to use it.

    A window that touches a hole is left out. If holes are so scattered that few windows
    would remain, they are filled from the valid pixels around them instead.
    """
    pixels, valid = copy
    height, width = valid.shape
    corners = (
        slice(size // 2, size // 2 + height - size + 1),
        slice(size // 2, size // 2 + width - size + 1),
    )
    if valid.all():
        return Copy(pixels, valid[corners])
    cover = ndimage.uniform_filter(valid.astype(np.float32), size)[corners]
    whole, mostly = cover > 1 - 0.5 / size**2, cover > 0.4
    if np.count_nonzero(whole) >= 0.3 * np.count_nonzero(mostly):
        return Copy(pixels, whole)
    return Copy(fill_from_around(pixels, valid, 0.6), mostly)


def fill_from_around(values: Floats, valid: Mask, sigma: float) -> Floats:
    """`values`, with each cell that is not `valid` the Gaussian mean of the valid ones near it."""
    if valid.all():
        return values
    inside = valid.reshape(valid.shape + (1,) * (values.ndim - 2))
    weight, total = (
        ndimage.gaussian_filter(array, sigma, axes=(0, 1))
        for array in (inside.astype(np.float32), np.where(inside, values, 0))
    )
    reached = weight > 0.02
    filled = np.divide(total, weight, out=values.copy(), where=~inside & reached)
    return fill_from_nearest(filled, valid | reached.reshape(valid.shape))


def fill_from_nearest(values: Floats, valid: Mask) -> Floats:
    """`values`, with each cell that is not `valid` taken from the nearest that is."""
    if valid.all():
        return values
    nearest = ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
    return np.asarray(values[tuple(nearest)])
