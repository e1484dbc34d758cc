"""The pictures of one image for the review page: the whole, and each finding at full resolution."""

import hashlib
import io
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from embnorm_cli.reports.display import display_image, display_range
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array, Floats, block_maxima, strips
from embnorm_cli.support.terms import Box

# Areas in pixels: of a whole image small and large, and the most of a finding and of its heat.
SMALL, LARGE, _LARGEST_CROP, _HEAT = 24_000, 300_000, 4_000_000, 2_500
_LEAST_SURROUNDINGS, _LONGEST_SIDE = 64, 16_000
# No review page has room for more bytes than this, so no more are made of one image.
MOST_BYTES = 11_000_000
# For a box of an image: the name of what it was compared with, and the same place in that.
Counterpart = Callable[[Box], tuple[str, Image.Image]]
# Multiples of the pivot, evenly spaced in logarithms.
TICKS = (0.25, 1, 4, 16)
# Where along that scale, then red, green, blue and opacity. The pivot is at a third.
STOPS = (
    (0, 60, 130, 255, 0), (0.2, 60, 130, 255, 0), (0.333, 60, 130, 255, 110),
    (0.334, 225, 30, 50, 120), (0.667, 255, 120, 0, 140), (1, 255, 235, 70, 150),
)  # fmt: skip
# A file that may be the original of a reference, and what loads it.
Candidate = tuple[Path, Callable[[], Scene]]
# The candidates of a name, given the files and folders near which to look.
Originals = Callable[[str, Sequence[Path]], Iterable[Candidate]]


class Layers(NamedTuple):
    """A picture's file, and any heat to lay over it as another."""

    image: bytes
    heat: bytes = b""

    def size(self) -> int:
        return len(self.image) + len(self.heat)


class Spot(NamedTuple):
    """A finding. `outline` has corners (row, column); `size` is for a person.

    box : what is drawn around a change in a screenshot, in place of an outline.
    measured, heat_size : the contact's fields; for a region of a gate, the size of its heat.
    """

    row: int
    col: int
    score: float
    outline: list[list[int]]
    size: str
    box: Box | None = None
    measured: dict[str, Any] | None = None
    heat_size: str = ""


class Snippet(NamedTuple):
    """The `box` around a finding; also the name and a picture of any reference there.

    reduced : the share of its width that the picture keeps, if the box was too large.
    """

    box: Box
    layers: Layers
    reference: tuple[str, bytes] | None
    reduced: float = 1

    def size(self) -> int:
        return self.layers.size() + (len(self.reference[1]) if self.reference else 0)


@dataclass(frozen=True)
class Preview:
    """`snippets` follow `spots`, with None for one that was left out. Heat is cool under `pivot`.

    small : None only once a page has no room for it.
    boxes : whether the findings are changes in a screenshot, whose snippets are without loss.
    shape : the image's, since the record of a new or a missing page has none.
    digest : changes with the picture, so that a mark is never taken for one of another picture.
    """

    pivot: float
    small: Layers | None
    large: Layers | None
    spots: Sequence[Spot]
    snippets: Sequence[Snippet | None]
    boxes: bool = False
    shape: tuple[int, int] | None = None
    digest: str = ""


def preview(
    scene: Scene,
    heatmap: Floats,
    pivot: float,
    spots: Sequence[Spot],
    reference_at: Counterpart | None,
    *,
    fine: bool,
) -> Preview:
    """The heat keeps each block's maximum, so a small flaw stays visible.

    fine : the findings are few and may be faint, as under a gate, so they get more bytes.
    """
    step = max(1, math.isqrt(scene.valid.size // (4 * LARGE)))
    shown = display_image(scene, step)
    small = Layers(jpeg(shown, SMALL, 60), _heat(heatmap, pivot, SMALL // 16))
    large = Layers(_webp(shown, LARGE, 50), _heat(heatmap, pivot, LARGE // 16))
    limits = display_range(scene)

    def encoded(pixels: Array) -> bytes:
        # WebP halves the resolution of colour, which a faint flaw may need.
        if fine and pixels[..., 0].size <= LARGE:
            return jpeg(pixels, LARGE, 88)
        return _webp(pixels, _LARGEST_CROP, 80 if fine else 65)

    def snippet(spot: Spot) -> Snippet:
        top, left, bottom, right = box = _around(spot, scene)
        part = scene.band(slice(top, bottom))(slice(left, right))
        heat = heatmap[
            top // scene.step : -(-bottom // scene.step),
            left // scene.step : -(-right // scene.step),
        ]
        layers = Layers(encoded(display_image(part, limits=limits)), _heat(heat, pivot, _HEAT))
        reduced = _factor(part.shape, _LARGEST_CROP)
        if reference_at is None:
            return Snippet(box, layers, None, reduced)
        name, picture = reference_at(box)
        return Snippet(box, layers, (name, encoded(np.asarray(picture))), reduced)

    snippets = as_many_as_fit(map(snippet, spots))
    return Preview(pivot, small, large, spots, snippets, digest=digest_of(scene))


def holds(outer: dict[str, Any], inner: dict[str, Any]) -> bool:
    """Whether one finding's box holds the other's pixel."""
    top, left, bottom, right = outer.get("bbox", (0, 0, 0, 0))
    return bool(top <= inner["row"] < bottom and left <= inner["col"] < right)


def as_many_as_fit(snippets: Iterable[Snippet]) -> list[Snippet]:
    """The first of them, until they would fill a page."""
    made, left = [], MOST_BYTES
    for snippet in snippets:
        made.append(snippet)
        if (left := left - snippet.size()) < 0:
            break
    return made


def digest_of(scene: Scene, *more: bytes) -> str:
    """A short hash of the pixels, and of `more`."""
    digest = hashlib.sha256(repr(scene.pixels.shape).encode())
    for plane in (scene.pixels,) if scene.alpha is None else (scene.pixels, scene.alpha):
        for rows in strips(plane):
            digest.update(plane[rows].tobytes())
    digest.update(b"".join(more))
    # A letter leads, or a spreadsheet could take it for a number.
    return f"p{digest.hexdigest()[:16]}"


def _around(spot: Spot, scene: Scene) -> Box:
    """About square, with the finding in the middle unless the image ends."""
    reach = np.reshape((spot.measured or {}).get("bbox", ()), (-1, 2)).tolist()
    corners = np.array([*spot.outline, *reach, [spot.row, spot.col]], int)
    shape = np.array(scene.full_shape)
    low, high = corners.min(axis=0), corners.max(axis=0)
    size = np.minimum(
        np.maximum(high - low, min((high - low).max(), 600)) + 2 * _LEAST_SURROUNDINGS, shape
    )
    start = np.clip((low + high - size) // 2, 0, shape - size) // scene.step * scene.step
    (top, left), (bottom, right) = start.tolist(), (start + size).tolist()
    return top, left, bottom, right


def jpeg(pixels: Array, area: int, quality: int) -> bytes:
    """Shrunk to about `area` pixels, if it has more."""
    file, subsampling = io.BytesIO(), 0 if quality > 80 else 2
    picture = _shrunk(pixels, area)
    picture.save(file, "JPEG", quality=quality, optimize=True, subsampling=subsampling)
    return file.getvalue()


def _webp(pixels: Array, area: int, quality: int) -> bytes:
    _shrunk(pixels, area).save(file := io.BytesIO(), "WEBP", quality=quality, method=1)
    return file.getvalue()


def _factor(shape: tuple[int, ...], area: int) -> float:
    return min(math.sqrt(area / math.prod(shape)), _LONGEST_SIDE / max(shape), 1)


def _shrunk(pixels: Array, area: int) -> Image.Image:
    picture, factor = Image.fromarray(pixels), _factor(pixels.shape[:2], area)
    return picture.resize((math.ceil(picture.width * factor), math.ceil(picture.height * factor)))


def _heat(heat: Floats, pivot: float, area: int) -> bytes:
    block = math.ceil(max(math.sqrt(heat.size / area), max(heat.shape) / _LONGEST_SIDE))
    colours = heat_colours(block_maxima(heat, block), pivot)
    file = io.BytesIO()
    Image.fromarray(colours).save(file, "WEBP", lossless=True, quality=20, method=1)
    return file.getvalue()


def heat_colours(heat: Floats, pivot: float) -> Array:
    """8-bit RGBA."""
    ratio = np.maximum(np.nan_to_num(heat.astype(float)) / pivot, TICKS[0])
    level = np.log(ratio / TICKS[0]) / np.log(TICKS[-1] / TICKS[0])
    # Few levels compress well, and none straddles the pivot.
    level = (np.ceil(level * 24) - 0.5) / 24
    places, *channels = np.transpose(STOPS)
    return np.dstack([np.interp(level, places, channel) for channel in channels]).astype(np.uint8)
