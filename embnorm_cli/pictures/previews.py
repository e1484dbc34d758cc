"""The pictures of one image for the review page: the whole, and each finding at full resolution."""

import io
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from PIL import Image

from embnorm_cli.pictures.display import display_image
from embnorm_cli.pictures.heat import heat_colours
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array, Floats, block_maxima
from embnorm_cli.support.terms import Box

# Areas in pixels: of a whole image small and large, and the most of a finding and of its heat.
SMALL, LARGE, _LARGEST_CROP, _HEAT = 24_000, 300_000, 1_200_000, 6_000
_LEAST_SURROUNDINGS, _LONGEST_SIDE = 80, 8000
MOST_SNIPPETS = 100
# For a box of an image: the name of what it was compared with, and the same place in that.
Counterpart = Callable[[Box], tuple[str, Image.Image]]


class Layers(NamedTuple):
    """A picture's file, and any heat to lay over it as a PNG."""

    image: bytes
    heat: bytes = b""

    def size(self) -> int:
        return len(self.image) + len(self.heat)


class Spot(NamedTuple):
    """A finding. `outline` has corners (row, column); `size` is for a person.

    box : what is drawn around a change in a screenshot, in place of an outline.
    """

    row: int
    col: int
    score: float
    outline: list[list[int]]
    size: str
    box: Box | None = None


class Snippet(NamedTuple):
    """The `box` around a finding; also the name and a picture of any reference there."""

    box: Box
    layers: Layers
    reference: tuple[str, bytes] | None

    def size(self) -> int:
        return self.layers.size() + (len(self.reference[1]) if self.reference else 0)


@dataclass(frozen=True)
class Preview:
    """`snippets` are for the first of `spots`. The heat is cool under `pivot`, which is 0 for none.

    small : None only once a page has no room for it.
    boxes : whether the findings are changes in a screenshot, whose snippets are without loss.
    shape : the image's, since the record of a new or a missing page has none.
    """

    pivot: float
    small: Layers | None
    large: Layers | None
    spots: Sequence[Spot]
    snippets: Sequence[Snippet]
    boxes: bool = False
    shape: tuple[int, int] | None = None


def preview(
    scene: Scene,
    heatmap: Floats,
    pivot: float,
    spots: Sequence[Spot],
    reference_at: Counterpart | None,
) -> Preview:
    """The heat keeps each block's maximum, so a small flaw stays visible."""
    step = max(1, math.isqrt(scene.valid.size // (4 * LARGE)))
    shown = display_image(scene, step)
    small, large = (
        Layers(jpeg(shown, area, quality), _heat(heatmap, pivot, area // 16))
        for area, quality in ((SMALL, 60), (LARGE, 75))
    )

    def snippet(spot: Spot) -> Snippet:
        top, left, bottom, right = box = _around(spot, scene)
        part = scene.band(slice(top, bottom))(slice(left, right))
        heat = heatmap[
            top // scene.step : -(-bottom // scene.step),
            left // scene.step : -(-right // scene.step),
        ]
        layers = Layers(
            jpeg(display_image(part, like=scene), _LARGEST_CROP, 88), _heat(heat, pivot, _HEAT)
        )
        if reference_at is None:
            return Snippet(box, layers, None)
        name, picture = reference_at(box)
        return Snippet(box, layers, (name, jpeg(np.asarray(picture), LARGE, 85)))

    return Preview(pivot, small, large, spots, list(map(snippet, spots[:MOST_SNIPPETS])))


def _around(spot: Spot, scene: Scene) -> Box:
    """About square, with the finding in the middle unless the image ends."""
    corners, shape = np.array([*spot.outline, [spot.row, spot.col]]), np.array(scene.full_shape)
    low, high = corners.min(axis=0), corners.max(axis=0)
    size = np.minimum(
        np.maximum(high - low, min((high - low).max(), 600)) + 2 * _LEAST_SURROUNDINGS, shape
    )
    start = np.clip((low + high - size) // 2, 0, shape - size) // scene.step * scene.step
    (top, left), (bottom, right) = start.tolist(), (start + size).tolist()
    return top, left, bottom, right


def jpeg(pixels: Array, area: int, quality: int) -> bytes:
    """Shrunk to about `area` pixels, if it has more."""
    picture, file = Image.fromarray(pixels), io.BytesIO()
    factor = min(math.sqrt(area / math.prod(picture.size)), _LONGEST_SIDE / max(picture.size))
    if factor < 1:
        picture = picture.resize(
            (math.ceil(picture.width * factor), math.ceil(picture.height * factor))
        )
    picture.save(file, "JPEG", quality=quality, optimize=True, subsampling=0 if quality > 80 else 2)
    return file.getvalue()


def _heat(heat: Floats, pivot: float, area: int) -> bytes:
    colours = heat_colours(block_maxima(heat, math.ceil(math.sqrt(heat.size / area))), pivot)
    Image.fromarray(colours).save(file := io.BytesIO(), "PNG")
    return file.getvalue()
