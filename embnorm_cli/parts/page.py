"""References that are a rendered page: its picture at full size, to align others' rows with."""

import io
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from PIL import Image

from embnorm_cli.parts import baseline_v1
from embnorm_cli.scene import Scene
from embnorm_cli.screenshots.changes import Change, Method, change_of, scored
from embnorm_cli.screenshots.differences import unequal
from embnorm_cli.screenshots.layout import DRIFT, layout_of, pixel_ratio
from embnorm_cli.screenshots.reading import page_pixels
from embnorm_cli.screenshots.scorer import RECIPE_NAME
from embnorm_cli.support.arrays import Array, Floats, Integers, Mask

# A picture is rendered if this share of its pixels equal their neighbours exactly.
_FLAT = 0.5
# In a margin, a pixel so many levels from the page's edge beside it is not blank.
_BLANK = 4
PAGE_RECIPES: dict[str, Method] = {baseline_v1.NAME: baseline_v1.scored, RECIPE_NAME: scored}


class Relaid(NamedTuple):
    """A scene in the references' layout.

    rows, columns : for each of the scene's own, its place in that one.
    outside : the scene's pixels that it does not hold; failing : those that are a finding.
    """

    scene: Scene
    rows: Integers
    columns: Integers
    outside: Mask
    failing: Mask
    edits: list[str]

    def back(self, heat: Floats, certain: float) -> Floats:
        """Its heat on the scene's own pixels."""
        heat = heat.take(self.rows, 0).take(self.columns, 1)
        heat[self.outside], heat[self.failing] = 0, certain
        return heat


@dataclass(frozen=True, eq=False)
class Page:
    """png : a typical reference. only : all references are this one picture.

    recipe : the method by which an image is then compared with it.
    """

    png: bytes
    only: bool
    recipe: str = RECIPE_NAME

    def __reduce__(self) -> tuple[type, tuple[bytes, bool, str]]:
        return Page, (self.png, self.only, self.recipe)

    @cached_property
    def pixels(self) -> Array:
        Image.MAX_IMAGE_PIXELS = None  # The model's own limit has been checked.
        return np.asarray(Image.open(io.BytesIO(self.png), formats=["PNG"]).convert("RGB"))

    def change(self, scene: Scene, ignore: Mask | None) -> Change:
        """As `embnorm compare` finds it."""
        return change_of(page_pixels(scene), self.pixels, ignore, PAGE_RECIPES[self.recipe])

    def relaid(self, scene: Scene) -> Relaid | None:
        """None if the scene lies as the page does, give or take a drift, or is at another scale."""
        if not is_picture(scene) or pixel_ratio(new := page_pixels(scene), old := self.pixels):
            return None
        layout, (height, width) = layout_of(new, old), scene.shape
        edits = layout.beyond(DRIFT)
        if not edits and new.shape == old.shape:
            return None
        rows, columns = layout.rows[:height], np.arange(width) - layout.right
        # Of several rows that lie on one of the page's, the inserted ones come first.
        theirs = np.minimum(np.searchsorted(rows, np.arange(len(old)), "right") - 1, height - 1)
        theirs[-1] = min(int(np.searchsorted(rows, len(old) - 1)), height - 1)
        own = np.ix_(
            np.maximum(theirs, 0), np.clip(np.arange(old.shape[1]) + layout.right, 0, width - 1)
        )
        pixels, valid = new[own], scene.valid[own]
        alpha = None if scene.alpha is None else scene.alpha[own]
        if edits:  # What was removed or pushed out is marked as that, and not a second time.
            gone = ~np.isin(np.arange(len(old)), rows)
            pixels[gone] = old[gone]
        outside = (
            ~np.isin(np.arange(height), theirs)[:, None] | (columns < 0) | (columns >= old.shape[1])
        )
        columns = np.clip(columns, 0, old.shape[1] - 1)
        failing = layout.findings(new)
        if not edits:
            edge = pixels.take(rows, 0).take(columns, 1)
            failing |= outside & (np.abs(new.astype(np.int16) - edge).max(axis=2) > _BLANK)
        laid = replace(scene, pixels=pixels, valid=valid, alpha=alpha)
        return Relaid(laid, rows, columns, outside, failing, layout.said())


def is_picture(scene: Scene) -> bool:
    """Whether it is grey or in colour, in 8 bits."""
    return scene.pixels.dtype == np.uint8 and scene.pixels.shape[2] in (1, 3)


def is_rendered(scene: Scene) -> bool:
    """Whether it looks like a screenshot or a chart, and not like a photograph."""
    if not is_picture(scene) or min(scene.shape) < 2:
        return False
    pixels = page_pixels(scene)[:: 1 + math.isqrt(scene.valid.size // 1_000_000)]
    return bool(np.mean(~unequal(pixels[:, 1:], pixels[:, :-1])) > _FLAT)


def as_png(scene: Scene) -> bytes:
    """As a `Page` holds it."""
    Image.fromarray(page_pixels(scene)).save(file := io.BytesIO(), "PNG")
    return file.getvalue()
