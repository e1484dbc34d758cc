"""Small pictures of an image's shapes and edges, and copies of an image through a matrix.

Places are in *units*: (row, column) from the image's centre, where 1 is the root of its area. So
they are the same for every copy of the image, whatever its size.
"""

import math

import numpy as np
from PIL import Image
from scipy import ndimage

from embnorm_cli.support.arrays import Floats, Mask

# σ in pixels of the small copy: against noise, and of the shading that is taken out.
_SMOOTH, _SHADING = 1, 10


def planes_of(pixels: Floats) -> Floats:
    """(2, rows, columns) of a small copy, each with a mean of about 0 and a length of 1."""
    smooth = ndimage.gaussian_filter(pixels, _SMOOTH, axes=(0, 1))
    planes = np.array([smooth.mean(axis=2), np.sqrt(edges_of(smooth) + 1e-2)])
    planes -= ndimage.gaussian_filter(planes, _SHADING, axes=(1, 2), truncate=2.5)
    lengths = np.sqrt(np.square(planes).sum(axis=(1, 2), keepdims=True))
    return np.asarray(planes / (lengths + 1e-3), np.float32)


def edges_of(pixels: Floats) -> Floats:
    """How much the colour changes from one pixel to the next."""
    down, across = np.gradient(pixels, axis=(0, 1))
    # Channels first, as numpy is slow to sum along a short last axis.
    squares = np.asarray(down**2 + across**2).transpose(2, 0, 1).copy()
    return np.asarray(np.sqrt(squares.mean(axis=0)))


def to_units(size: tuple[int, int], shape: tuple[int, int]) -> Floats:
    """The 3×3 matrix from the pixels of a copy of `size` to the units of an image of `shape`.

    As everywhere in registration, whole numbers are pixels' corners.
    """
    extent = np.array(shape) / math.sqrt(math.prod(shape))
    matrix = np.diag([*(extent / size), 1])
    matrix[:2, 2] = -extent / 2
    return matrix


def mapped(matrix: Floats, points: Floats) -> Floats:
    """(..., 2) points under a 3×3 matrix."""
    return np.asarray(points @ matrix[:2, :2].T + matrix[:2, 2])


def centres(size: tuple[int, ...]) -> Floats:
    """(rows, columns, 2): the centre of every pixel."""
    return np.moveaxis(np.indices(size), 0, -1) + 0.5


def sampled(planes: Floats, places: Floats) -> Floats:
    """Each plane at these (2, n) indices, interpolated linearly. Beyond its edge, the edge's value.

    It gives what `ndimage.map_coordinates` does, in a fraction of the time.
    """
    count, height, width = planes.shape
    row, column = np.clip(places[0], 0, height - 1), np.clip(places[1], 0, width - 1)
    top, left = np.minimum(np.floor(row), height - 2), np.minimum(np.floor(column), width - 2)
    down, across, first = row - top, column - left, (top * width + left).astype(np.intp)
    a, b, c, d = (planes.reshape(count, -1).take(first + n, 1) for n in (0, 1, width, width + 1))
    upper, lower = a * (1 - across) + b * across, c * (1 - across) + d * across
    return np.asarray(upper * (1 - down) + lower * down, planes.dtype)


def warped_picture(
    picture: Image.Image,
    matrix: Floats,
    size: tuple[int, int],
    how: Image.Resampling = Image.Resampling.BICUBIC,
) -> Image.Image:
    """A copy of `size`, where `matrix` leads from its pixels to the picture's. Black outside."""
    (a, b, c), (d, e, f) = matrix[:2].tolist()
    return picture.transform(size[::-1], Image.Transform.AFFINE, (e, d, f, b, a, c), how)


def warped(plane: Floats, matrix: Floats, size: tuple[int, int], *, cubic: bool = False) -> Floats:
    """The same for an array of (rows, columns)."""
    how = Image.Resampling.BICUBIC if cubic else Image.Resampling.BILINEAR
    picture = Image.fromarray(np.ascontiguousarray(plane, np.float32))
    return np.array(warped_picture(picture, matrix, size, how))


def warped_mask(mask: Mask, matrix: Floats, size: tuple[int, int]) -> Mask:
    """The same for a mask."""
    picture = Image.fromarray(mask.view(np.uint8))
    return np.asarray(warped_picture(picture, matrix, size, Image.Resampling.NEAREST)) > 0
