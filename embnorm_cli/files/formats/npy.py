"""Read NumPy arrays, from a file or from memory. They do not name their axes."""

from pathlib import Path

import numpy as np

from embnorm_cli.errors import InputError, in_python, spelled
from embnorm_cli.files.raster import Opening, Plane, Raster, require_size, split_alpha
from embnorm_cli.scene import MOST_CHANNELS
from embnorm_cli.support.arrays import Array


def open_file(path: Path, opening: Opening) -> Raster:
    """Map `path` into memory. Pickled objects are never loaded."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        if "object" not in str(error):
            raise
        raise InputError(
            "the array holds pickled Python objects, which are never loaded", "Save plain numbers."
        ) from None
    return array_raster(array, opening.stack, opening.limit)


def array_raster(array: Array, stack: str | None, limit: float = np.inf) -> Raster:
    """Read `array` as (rows, columns[, channels]), with frames first if `stack` says so."""
    if array.dtype.kind not in "biufc":
        raise InputError(f"the array holds {array.dtype}, not numbers", "Convert it to numbers.")
    framed = stack in ("traces", "frames") and array.ndim > 2
    if not framed and array.ndim > 2 and len(array) == 1:  # A batch of one.
        return array_raster(array[0], stack, limit)
    if array.ndim - framed not in (2, 3):
        raise InputError(
            f"an array of shape {array.shape} is not an image",
            "Give (rows, columns) or (rows, columns, channels), or frames of those with "
            f"{spelled('--stack', 'traces')}{'' if in_python() else ' or frames'}.",
            option="--stack",
        )
    if array.ndim - framed == 2:
        array = array[..., None]
    elif stack == "bands":
        first, middle, last = array.shape
        if first != middle and (middle == last or first < last):
            array = np.moveaxis(array, 0, 2)
    elif array.shape[-1] > MOST_CHANNELS:
        apart = "one call each" if in_python() else "--stack frames"
        raise InputError(
            f"an array of shape {array.shape} does not say what its axes are",
            f"Use {spelled('--stack', 'traces')} for a movie, {spelled('--stack', 'bands')} for a "
            f"cube or {apart} for separate images.",
            option="--stack",
        )
    height, width, channels = array.shape[-3:]
    require_size(height, width, channels if array.size else 0, limit)

    def plane(pixels: Array) -> Plane:
        hidden = np.ma.getmask(pixels)
        pixels = np.asarray(pixels)
        if hidden is not np.ma.nomask:
            return Plane(pixels, ~np.any(hidden, axis=2))
        rgba = channels == 4 and pixels.dtype == np.uint8 and stack != "bands"
        return split_alpha(pixels, doubtful=True) if rgba else Plane(pixels)

    if framed:
        return Raster(lambda time, _: plane(array[time]), len(array))
    whole = plane(array)
    return Raster(lambda time, depth: whole)
