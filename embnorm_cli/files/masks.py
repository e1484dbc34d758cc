"""Read what marks pixels: a mask of those to ignore, or labels as an image or as YOLO's boxes."""

import math
from pathlib import Path

import numpy as np
from scipy import ndimage

from embnorm_cli.errors import InputError
from embnorm_cli.files.raster import Plane
from embnorm_cli.files.read import open_raster
from embnorm_cli.files.signatures import blaming, head_of, unreadable
from embnorm_cli.support.arrays import Array, Floats, Mask
from embnorm_cli.support.terms import Box

# JPEG leaves ripples up to a block away from what was painted.
_BLOCK, _FAINTEST_PAINT = 8, 4
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)


def read_mask(path: Path, *, limit: float | None = None, labels: bool = False) -> Mask:
    """Where the image at `path` is marked: neither black nor transparent.

    In `labels`, faint ripples and soft edges do not count.
    """
    with blaming(path):
        (pixels, valid, _), stored = (_plane(path, limit, indices) for indices in (False, True))
    finite = np.isfinite(pixels).all(axis=2)
    marked: Mask = np.any(pixels != 0, axis=2)
    if not np.array_equal(pixels, stored.pixels, equal_nan=True):
        marked = _by_index(stored.pixels, marked, labels=labels, path=path)
    elif head_of(path).startswith(b"\xff\xd8"):
        bright = np.any(pixels > 127, axis=2)
        marked = bright if bright.any() and not labels else _without_ripples(_level(pixels))
    elif labels and _is_rippled(level := _level(pixels)):
        marked = _without_ripples(level)
    marked &= finite
    if valid is None or valid.all():
        return marked
    # Paint on a transparent layer marks its pixels even if it is black.
    return marked & valid if (marked & valid).any() else valid


def _plane(path: Path, limit: float | None, indices: bool) -> Plane:
    with open_raster(path, limit=limit, indices=indices) as raster:
        if raster.times * raster.depths > 1:
            raise InputError("a mask must be one image, not a stack", "Save a single frame.")
        return raster.read(0, 0)


def _by_index(indices: Array, coloured: Mask, *, labels: bool, path: Path) -> Mask:
    """Index 0 is the background, unless an optimiser has only reordered black and white."""
    marked: Mask = np.any(indices != 0, axis=2)
    if coloured.all() or head_of(path)[:2] in (b"II", b"MM"):
        return marked
    return marked if labels and marked.sum() < coloured.sum() else coloured


def _level(pixels: Array) -> Floats:
    """How strongly each pixel is marked. Colour counts by brightness, which JPEG blurs least."""
    values = np.nan_to_num(np.abs(pixels).astype(np.float32))
    return np.asarray(values @ _LUMA if pixels.shape[2] == 3 else values.max(axis=2))


def _is_rippled(level: Floats) -> bool:
    """Whether the faint pixels are speckle. A class with a low number is flat."""
    faint = (level > 0) & (level < level.max() / 2)
    if len(np.unique(level[faint])) < 3 or level.max() < 4 * _FAINTEST_PAINT:
        return False
    along, down = (np.diff(level, axis=axis, append=0) == 0 for axis in (1, 0))
    return bool((along & down)[faint].mean() < 0.4)


def _without_ripples(level: Floats) -> Mask:
    nearby = ndimage.maximum_filter(level, 2 * _BLOCK + 1)
    return np.asarray(level > np.maximum(nearby / 2, max(level.max() / 10, _FAINTEST_PAINT)))


def read_boxes(path: Path, shape: tuple[int, int]) -> list[Box]:
    """YOLO's labels, a class and a box on each line, in pixels of an image of `shape`.

    An outline counts as the box around it.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise unreadable(error).about(path) from None
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    boxes = []
    for number, line in enumerate(data.decode(encoding, "replace").splitlines(), 1):
        if words := line.partition("#")[0].replace(",", " ").split():
            try:
                boxes.append(_box(list(map(float, words[1:])), *shape))
            except ValueError:
                raise InputError(
                    f"line {number} is not a YOLO label",
                    "Give a class, then the centre's x and y, the width and the height, each "
                    "from 0 to 1.",
                    file=path,
                ) from None
    return boxes


def _box(values: list[float], height: int, width: int) -> Box:
    if not all(-0.05 <= value <= 1.05 for value in values):
        raise ValueError
    if len(values) in (4, 5):  # The fifth is a confidence.
        x, y, wide, tall = values[:4]
        values = [x - wide / 2, y - tall / 2, x + wide / 2, y + tall / 2]
    elif len(values) < 6 or len(values) % 2:
        raise ValueError
    (left, right), (top, bottom) = _span(values[::2], width), _span(values[1::2], height)
    return top, left, bottom, right


def _span(shares: list[float], length: int) -> tuple[int, int]:
    first = min(max(math.floor(min(shares) * length + 0.5), 0), length - 1)
    return first, min(max(math.floor(max(shares) * length + 0.5), first + 1), length)
