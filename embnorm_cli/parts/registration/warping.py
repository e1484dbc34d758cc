"""Copy an image through a matrix."""

import numpy as np
from PIL import Image

from embnorm_cli.support.arrays import Floats, Mask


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
