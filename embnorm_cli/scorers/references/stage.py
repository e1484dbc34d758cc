"""From a scene to its copy on the canvas, and from scores on the canvas back to the scene."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from embnorm_cli.errors import InputError
from embnorm_cli.registration.alignment import moved_back, offset, relit
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.references.looks import FINE_CELL
from embnorm_cli.scorers.references.recipe import Recipe
from embnorm_cli.support.arrays import Array, Floats, Mask
from embnorm_cli.support.terms import Box
from embnorm_cli.views.canvas import Canvas
from embnorm_cli.views.holes import fill_from_nearest
from embnorm_cli.views.resampling import Copy, enlarged, resampled
from embnorm_cli.views.units import Units


class Staged(NamedTuple):
    """A scene on the canvas, without its `shift`. `holes` is the share that had no data."""

    pixels: Floats
    shift: tuple[int, int]
    holes: float


@dataclass(frozen=True, eq=False)
class Stage:
    """How every scene becomes a copy that compares with the others.

    template : uint8; the copy of a typical reference.
    ignore, boxes : what the user left out, on an image of the canvas's shape.
    holey : whether the references have holes themselves, as parts cut out of a picture do.
    """

    recipe: Recipe
    canvas: Canvas
    template: Array
    ignore: Mask | None = None
    boxes: tuple[Box, ...] = ()
    holey: bool = False

    def prepare(self, scene: Scene) -> Staged:
        """The scene as the network is to see it."""
        require_still(scene)
        copy, shift = self._aligned(scene)
        template, rule = self._template, self.recipe.staging
        pixels = relit(copy.pixels, template, copy.valid & self.counted, rule.lighting)
        pixels = np.where(np.abs(pixels - template) <= rule.rounding, template, pixels)
        holes = float(np.mean(~copy.valid[self.counted]))
        if not copy.valid.all():
            pixels = self._filled(Copy(pixels, copy.valid), borrow=self.forgives(holes))
        pixels[~self.counted] = rule.paint
        return Staged(pixels, shift, holes)

    def heatmap(self, grid: Floats, scene: Scene, staged: Staged) -> Floats:
        """Scores on the fine grid, laid back over the scene; NaN where it was not judged."""
        heatmap, ignored = enlarged(grid, scene.shape, staged.shift), self.ignored(scene.shape)
        if ignored is not None:
            heatmap[ignored] = np.nan
        # Where holes are what the image shows, a missing piece must be able to glow.
        if self.forgives(staged.holes):
            heatmap[~scene.valid] = np.nan
        return heatmap

    def forgives(self, holes: float) -> bool:
        """Whether so large a share of holes is left out. If not, it is what the image shows."""
        return holes <= self.recipe.staging.most_holes and not self.holey

    def ignored(self, shape: tuple[int, int]) -> Mask | None:
        """What the user left out, scaled to an image of any size."""
        if self.ignore is None and not self.boxes:
            return None
        own = self.canvas.shape
        whole = Scene(np.empty((*own, 0)), np.ones(own, bool))
        rows, columns = (
            ((np.arange(new) + 0.5) * old / new).astype(int)
            for new, old in zip(shape, own, strict=True)
        )
        return ~whole.without(self.ignore, self.boxes).valid.take(rows, 0).take(columns, 1)

    @cached_property
    def counted(self) -> Mask:
        """The pixels of a copy on which no ignored pixel has a bearing."""
        ignored = self.ignored(self.canvas.shape)
        if ignored is None:
            return np.ones(self.canvas.size, bool)
        plain, whole = Units(np.zeros(1), np.ones(1)), np.ones(ignored.shape, bool)
        share = resampled(ignored[..., None], whole, self.canvas.size, plain).pixels
        return np.asarray(share[..., 0] == 0)

    @property
    def counted_cells(self) -> Mask:
        """The cells of the fine grid that hold such a pixel."""
        rows, columns = (side // FINE_CELL for side in self.canvas.size)
        return np.asarray(self.counted.reshape(rows, FINE_CELL, columns, -1).any(axis=(1, 3)))

    @property
    def _template(self) -> Floats:
        return self.template / np.float32(255)

    def _aligned(self, scene: Scene) -> tuple[Copy, tuple[int, int]]:
        """Shifts are whole pixels of the scene, so a page that has moved comes back exactly."""
        copy, template = self.canvas.copy(scene), _grey(self._template)
        grey = np.where(copy.valid & self.counted, _grey(copy.pixels), template)
        rule = self.recipe.staging.shifting
        found, agreement = offset(grey, template, rule)
        down, across = np.rint(found * scene.shape / self.canvas.size).astype(int).tolist()
        if agreement < rule.agreement or not (down or across):
            return copy, (0, 0)
        return self.canvas.copy(moved_back(scene, (down, across))), (down, across)

    def _filled(self, copy: Copy, *, borrow: bool) -> Floats:
        """Specks take their neighbours' colour. Wider holes take the template's, or plain grey."""
        rule = self.recipe.staging
        wide = ndimage.binary_opening(~copy.valid, np.ones((rule.speck,) * 2)) | ~copy.valid.any()
        pixels = fill_from_nearest(*copy) if copy.valid.any() else copy.pixels
        pixels[wide] = self._template[wide] if borrow else rule.paint
        return pixels


def require_still(scene: Scene) -> None:
    """Refuse a movie, of which only the mean frame would be compared."""
    if scene.movie:
        raise InputError(
            "this is a movie, and references are for still images. "
            "Use --stack frames to take its frames one by one."
        )


def _grey(pixels: Floats) -> Floats:
    return np.asarray(pixels @ np.full(pixels.shape[2], 1 / pixels.shape[2], np.float32))
