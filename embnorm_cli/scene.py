"""What is scored: a picture, a cube or a movie, with the pixels that count and their place."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.support.arrays import Array, Mask, thinned
from embnorm_cli.support.terms import Box, Kind

# With more channels than this, an image is a cube.
MOST_CHANNELS = 8
Tag = tuple[int, int, int, Any]
Affine = tuple[float, ...]
# Scale, tie points, matrix, keys with their numbers and text, and a satellite's polynomials.
GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
METRES = {
    "km": 1e3, "m": 1, "meter": 1, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "µm": 1e-6, "μm": 1e-6,
    "um": 1e-6, "micron": 1e-6, "microns": 1e-6, "nm": 1e-9, "Å": 1e-10, "pm": 1e-12,
    "in": 0.0254, "inch": 0.0254, "ft": 0.3048,
}  # fmt: skip


@dataclass(frozen=True)
class Movie:
    """Frames that may not fit in memory. `chunks()` yields them as (t, rows, columns).

    kept : for each of the file's frames, whether it is among these. One that is all NaN is not.
    """

    length: int
    chunks: Callable[[], Iterator[Array]]
    frame: Callable[[int], Array]
    kept: Mask


@dataclass(frozen=True)
class Detail:
    """The full size of an image that does not fit in memory. Its scene has every `step`-th pixel.

    band(rows) reads those rows, and returns what cuts any columns out of them.
    """

    shape: tuple[int, int]
    step: int
    band: Callable[[slice], Callable[[slice], "Scene"]]


@dataclass(frozen=True)
class Placement:
    """What a heatmap inherits from its input.

    geo_tags : GeoTIFF tags as (code, type, count, value).
    affine : (a, b, c, d, e, f) with x = a·column + b·row + c and y = d·column + e·row + f,
        for the centre of the pixel at that row and column.
    resolution : pixels per unit, across and down.
    resolution_unit : the TIFF code: 1 none, 2 inch, 3 centimetre.
    unit : a unit that TIFF has no code for, as ImageJ names it.
    wkt : the whole coordinate system, also where `crs` has no code for it.
    moments : the time of each frame in seconds.
    subject, own : the subject whose reader read it, and what only that subject understands.
    dataset : its name within an HDF5 file.
    """

    geo_tags: tuple[Tag, ...] = ()
    affine: Affine | None = None
    crs: str | None = None
    resolution: tuple[float, float] | None = None
    resolution_unit: int = 1
    unit: str | None = None
    wkt: str | None = None
    moments: Sequence[float] | None = None
    subject: str | None = None
    own: Any = None
    dataset: str | None = None

    def on_map(self, row: int, column: int) -> dict[str, float]:
        """`map_x` and `map_y` of a pixel's centre, or nothing if the image has no place."""
        if self.affine is None:
            return {}
        a, b, c, d, e, f = self.affine
        return {"map_x": a * column + b * row + c, "map_y": d * column + e * row + f}


@dataclass(frozen=True)
class Scene:
    """One thing that gets one heatmap.

    pixels : (rows, columns, channels), in the file's own type. For a movie, its mean frame.
    valid : (rows, columns); False where a pixel is left out, whatever `pixels` holds there.
    fill : which of those were left out as fill; fill_frames : the share of frames that were.
    framing : which of the fill is a frame or a caption; captions : which is a caption.
    alpha : the opacity as the file holds it, if any pixel is less than opaque.
    icc : the file's colour profile, which has not been applied.
    declared : the profile that a PNG's other colour chunks describe, where they outrank `icc`.
        Stored models were fitted without it, so only `compare` applies it.
    jpeg_step : the mean step to which a JPEG rounded its detail; 0 for other files.
    stored : of a page, the scene as it was read, if its colours were then changed.
    """

    pixels: Array
    valid: Mask
    kind: Kind = "image"
    movie: Movie | None = None
    detail: Detail | None = None
    fill: Mask | None = None
    fill_frames: float = 0
    framing: Mask | None = None
    captions: Mask | None = None
    alpha: Array | None = None
    icc: bytes | None = None
    placement: Placement = Placement()
    declared: bytes | None = None
    stored: "Scene | None" = None
    jpeg_step: float = 0

    @property
    def sort(self) -> str:
        """What the table of subjects knows it by: its reader's subject, or else its kind."""
        return self.placement.subject or self.kind

    @property
    def shape(self) -> tuple[int, int]:
        return self.pixels.shape[0], self.pixels.shape[1]

    @property
    def full_shape(self) -> tuple[int, int]:
        """Of the image itself, where this scene is only every nth pixel of it."""
        return self.detail.shape if self.detail else self.shape

    @property
    def step(self) -> int:
        """How many of the image's pixels lie between two of the scene's."""
        return self.detail.step if self.detail else 1

    @property
    def fill_share(self) -> float:
        """How much of it was left out as fill."""
        pixels = 0.0 if self.fill is None else float(self.fill.mean())
        return pixels + (1 - pixels) * self.fill_frames

    def band(self, rows: slice) -> Callable[[slice], "Scene"]:
        """As `Detail.band`, for any still image."""
        if self.detail:
            return self.detail.band(rows)
        pixels, valid = self.pixels[rows], self.valid[rows]
        return lambda columns: Scene(pixels[:, columns], valid[:, columns], self.kind)

    def cut(self, rows: slice, columns: slice) -> "Scene":
        """This part at full size. Of a movie, only the whole can be had."""
        return self if self.movie else self.band(rows)(columns)

    def changed(self, change: Callable[["Scene", slice, slice], "Scene"]) -> "Scene":
        """With `change` made to it and to any part that is read later, given their places."""
        height, width = self.full_shape
        whole = change(self, slice(0, height, self.step), slice(0, width, self.step))
        if (detail := self.detail) is None:
            return whole

        def band(rows: slice) -> Callable[[slice], Scene]:
            cut = detail.band(rows)
            return lambda columns: change(cut(columns), rows, columns)

        return replace(whole, detail=replace(detail, band=band))

    def without(self, mask: Mask | None, boxes: tuple[Box, ...]) -> "Scene":
        """The same scene, less the pixels under `mask` and in `boxes`."""
        height, width = self.full_shape
        if mask is not None and mask.shape != self.full_shape:
            raise InputError(
                f"the ignore mask is {'x'.join(map(str, mask.shape[::-1]))} and the image "
                f"{width}x{height}",
                f"Give a mask of the image's size, or use {spelled('--ignore-box')}.",
                option="--ignore-box",
            )
        for top, left, bottom, right in boxes:
            if top >= height or left >= width:
                raise InputError(
                    f"{spelled('--ignore-box')} {top},{left},{bottom},{right} lies outside this "
                    f"image of {height} rows and {width} columns",
                    "The order is TOP,LEFT,BOTTOM,RIGHT.",
                    option="--ignore-box",
                )

        def less(part: Scene, rows: slice, columns: slice) -> Scene:
            valid = part.valid if mask is None else part.valid & ~mask[rows, columns]
            down, across = np.arange(height)[rows, None], np.arange(width)[columns]
            for top, left, bottom, right in boxes:
                outside = (down < top) | (down >= bottom) | (across < left) | (across >= right)
                valid = valid & outside
            return replace(part, valid=valid)

        scene = self.changed(less) if boxes or mask is not None else self
        if not scene.valid.any():
            raise InputError(
                "there is no valid pixel: all are transparent, NaN, nodata or ignored",
                f"Check the file, and any {spelled('--ignore')} or {spelled('--ignore-box')}.",
                option="--ignore",
            )
        return scene

    def middle_brightness(self) -> float:
        """Of the darkest column near the middle, as a share of the usual column's."""
        pixels, valid = thinned(self.pixels, 64), thinned(self.valid, 64)
        if not valid.any():
            return 1.0
        # Divided, since the whole range of float64 would overflow. What is left out is darkest.
        rows, values = np.zeros(valid.shape), pixels[valid].max(axis=1) / 4
        rows[valid] = values - values.min()
        columns = np.median(rows, axis=0)
        middle = columns[9 * len(columns) // 20 : 11 * len(columns) // 20 + 1]
        return float(middle.min() / usual) if (usual := np.median(columns)) > 0 else 1.0

    def is_blank(self) -> bool:
        """Whether all valid pixels are alike, in every frame."""
        row, column = np.unravel_index(np.argmax(self.valid), self.shape)
        if ((self.pixels != self.pixels[row, column]).any(axis=2) & self.valid).any():
            return False
        return self.movie is None or not any(
            ((chunk != chunk[:, row, column, None, None]) & self.valid).any()
            for chunk in self.movie.chunks()
        )
