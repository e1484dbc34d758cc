"""What is scored: a picture, a cube or a movie, with the pixels that count."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.support.arrays import Array, Mask
from embnorm_cli.support.terms import Box, Kind

# With more channels than this, an image is a cube.
MOST_CHANNELS = 8


@dataclass(frozen=True)
class Movie:
    """Frames that may not fit in memory. `chunks()` yields them as (t, rows, columns)."""

    length: int
    chunks: Callable[[], Iterator[Array]]


@dataclass(frozen=True)
class Scene:
    """One thing that gets one heatmap.

    pixels : (rows, columns, channels), in the file's own type. For a movie, its mean frame.
    valid : (rows, columns); False where a pixel is left out, whatever `pixels` holds there.
    """

    pixels: Array
    valid: Mask
    kind: Kind = "image"
    movie: Movie | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.pixels.shape[0], self.pixels.shape[1]

    def without(self, mask: Mask | None, boxes: tuple[Box, ...]) -> "Scene":
        """The same scene, less the pixels under `mask` and in `boxes`."""
        height, width = self.shape
        valid = self.valid
        if mask is not None:
            if mask.shape != self.shape:
                raise InputError(
                    f"the ignore mask is {'x'.join(map(str, mask.shape[::-1]))} and the image "
                    f"{width}x{height}. Give a mask of the image's size, or use --ignore-box."
                )
            valid = valid & ~mask
        if boxes:
            valid = valid.copy()
        for top, left, bottom, right in boxes:
            if top >= height or left >= width:
                raise InputError(
                    f"--ignore-box {top},{left},{bottom},{right} lies outside this image of "
                    f"{height} rows and {width} columns. The order is TOP,LEFT,BOTTOM,RIGHT."
                )
            valid[top:bottom, left:right] = False
        if not valid.any():
            raise InputError(
                "there is no valid pixel: all are transparent, NaN, nodata or ignored. "
                "Check the file, and any --ignore or --ignore-box."
            )
        return replace(self, valid=valid)

    def is_blank(self) -> bool:
        """Whether all valid pixels are alike, in every frame."""
        row, column = np.unravel_index(np.argmax(self.valid), self.shape)
        if ((self.pixels != self.pixels[row, column]).any(axis=2) & self.valid).any():
            return False
        return self.movie is None or not any(
            ((chunk != chunk[:, row, column, None, None]) & self.valid).any()
            for chunk in self.movie.chunks()
        )
