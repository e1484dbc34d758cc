"""The stage of `reference-v1`: the whole frame, less a slight shift or change of light."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from embnorm_cli.errors import InputError
from embnorm_cli.network.tokens import CELL
from embnorm_cli.registration.alignment import gain_of, moved_back, offset, relit
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.references.recipe import Recipe, Staging
from embnorm_cli.scorers.references.stage import Source, Stage, Staged, from_each, require_still
from embnorm_cli.support.arrays import Floats, Mask, in_8_bits, spaced
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.terms import Box
from embnorm_cli.views.canvas import Canvas, canvas_for, sketch
from embnorm_cli.views.holes import fill_from_nearest
from embnorm_cli.views.resampling import Copy, enlarged, resampled
from embnorm_cli.views.units import Units

# A change of light is told from this factor on.
_TOLD_LIGHT = 1.03


@dataclass(frozen=True, eq=False)
class FrameStage(Stage):
    """Holes are left out, and the template stands in for them."""

    version = 1

    @classmethod
    def learn(
        cls,
        sources: Sequence[Source],
        recipe: Recipe,
        ignore: Mask | None,
        boxes: tuple[Box, ...],
        monitor: Monitor,
    ) -> Self:
        rule = recipe.staging
        sample = spaced(sources, rule.sample)
        sketches = from_each(sample, lambda one: sketch(one.without(ignore, boxes), rule.sizing))
        canvas = canvas_for(
            sketches, side_for([one.shape for one in sketches], rule), CELL, rule.sizing
        )
        stage = cls(recipe, canvas, np.empty(canvas.size), ignore, boxes)
        if not stage.counted.any():
            raise InputError(
                "hardly a pixel is left to compare. Leave out less with --ignore or --ignore-box."
            )
        copies = from_each(sample, canvas.copy)
        holes = np.median([np.mean(~copy.valid[stage.counted]) for copy in copies])
        painted = [
            np.where((valid & stage.counted)[..., None], p, rule.paint) for p, valid in copies
        ]
        template = in_8_bits(most_typical(painted))
        return replace(stage, template=template, holey=bool(holes > rule.holey))

    def prepare(self, scene: Scene) -> Staged:
        require_still(scene)
        template, rule = self._template, self.recipe.staging
        copy, shift = shifted_copy(scene, self.canvas, template, self.counted, rule)
        gain = gain_of(copy.pixels, template, copy.valid & self.counted, rule.lighting)
        pixels = rounded_to(relit(copy.pixels, template, gain, rule.lighting), template, rule)
        holes = float(np.mean(~copy.valid[self.counted]))
        # Where holes are what the image shows, a missing piece must be able to glow.
        forgiven = holes <= rule.most_holes and not self.holey
        if not copy.valid.all():
            pixels = self._filled(Copy(pixels, copy.valid), borrow=forgiven)
        pixels[~self.counted] = rule.paint
        ignored = self.ignored(scene.shape)
        unjudged = ignored | ~scene.valid if forgiven else ignored
        warnings = tuple(self._doubts(scene, unjudged & ~ignored, shift, gain))
        to_copy = scaling(scene.shape, self.size, shift)
        return Staged(pixels, to_copy, shift, unjudged, light=gain, warnings=warnings)

    def heatmap(self, grid: Floats, staged: Staged, threshold: float) -> Floats:
        down, across = map(int, staged.shift)
        heatmap = enlarged(grid, staged.unjudged.shape, (down, across))
        heatmap[staged.unjudged] = np.nan
        return heatmap

    def summary(self) -> tuple[str, str]:
        return "fixed", "Each image must lie as the references do, to within a few pixels."

    @cached_property
    def counted(self) -> Mask:
        """Those on which no ignored pixel has a bearing."""
        if not (ignored := self.ignored(self.canvas.shape)).any():
            return np.ones(self.canvas.size, bool)
        plain, whole = Units(np.zeros(1), np.ones(1)), np.ones(ignored.shape, bool)
        share = resampled(ignored[..., None], whole, self.canvas.size, plain).pixels
        return np.asarray(share[..., 0] == 0)

    def _doubts(
        self, scene: Scene, holes: Mask, shift: tuple[int, int], gain: float
    ) -> Iterable[str]:
        """What this recipe passes without looking at it."""
        name = self.recipe.name
        if holes.any():
            yield unjudged_holes(holes)
        elif scene.alpha is not None:
            yield f"parts of it are translucent, and {name} does not compare opacity."
        if any(shift):
            yield (
                f"it lies {shift[0]} px down and {shift[1]} px to the right of the references, "
                f"so {name} did not judge a strip of that width along its edge."
            )
        if abs(math.log(gain)) > math.log(_TOLD_LIGHT):
            yield (
                f"it has {gain:.0%} of the references' light. {name} undoes up to "
                f"{self.recipe.staging.lighting.most - 1:.0%} of such a change before it judges."
            )

    def _filled(self, copy: Copy, *, borrow: bool) -> Floats:
        """Specks take their neighbours' colour. Wider holes take the template's, or plain grey."""
        rule = self.recipe.staging
        wide = ndimage.binary_opening(~copy.valid, np.ones((rule.speck,) * 2)) | ~copy.valid.any()
        pixels = fill_from_nearest(*copy) if copy.valid.any() else copy.pixels
        pixels[wide] = self._template[wide] if borrow else rule.paint
        return pixels


def side_for(shapes: Sequence[tuple[float, float]], rule: Staging) -> int:
    """The root of the area of the copies of such images."""
    side = np.median([math.sqrt(math.prod(shape)) for shape in shapes]) / rule.most_shrunk
    return int(np.clip(side, rule.side, rule.most_side))


def most_typical(copies: Sequence[Floats]) -> Floats:
    """The one nearest to their median."""
    thinned = np.array([one[::4, ::4] for one in copies])
    return copies[int(np.abs(thinned - np.median(thinned, axis=0)).sum(axis=(1, 2, 3)).argmin())]


def shifted_copy(
    scene: Scene, canvas: Canvas, template: Floats, counted: Mask, rule: Staging
) -> tuple[Copy, tuple[int, int]]:
    """Shifts are whole pixels of the scene, so a page that has moved comes back exactly."""
    copy, theirs = canvas.copy(scene), _grey(template)
    ours = np.where(copy.valid & counted, _grey(copy.pixels), theirs)
    found, agreement = offset(ours, theirs, rule.shifting)
    down, across = np.rint(found * scene.shape / canvas.size).astype(int).tolist()
    if agreement < rule.shifting.agreement or not (down or across):
        return copy, (0, 0)
    return canvas.copy(moved_back(scene, (down, across))), (down, across)


def rounded_to(pixels: Floats, template: Floats, rule: Staging) -> Floats:
    """With the template's value wherever they differ from it only by rounding."""
    return np.where(np.abs(pixels - template) <= rule.rounding, template, pixels)


def scaling(shape: tuple[int, int], size: tuple[int, int], shift: tuple[int, int]) -> Floats:
    """The matrix from the pixels of an image to those of its copy without the `shift`."""
    matrix = np.diag([*np.divide(size, shape), 1])
    matrix[:2, 2] = -np.diag(matrix)[:2] * shift
    return matrix


def unjudged_holes(holes: Mask) -> str:
    """The warning for pixels that hold no data."""
    share = f"{holes.mean():.0%}" if holes.mean() > 0.01 else "under 1%"
    return f"{share} of it holds no data, and was not judged."


def _grey(pixels: Floats) -> Floats:
    return np.asarray(pixels @ np.full(pixels.shape[2], 1 / pixels.shape[2], np.float32))
