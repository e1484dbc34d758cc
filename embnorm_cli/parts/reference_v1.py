"""Apply a stored model of `reference-v1`. It holds no images, so it cannot be converted."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from embnorm_cli.image.views.resampling import Units, enlarged, fill_from_nearest, resampled
from embnorm_cli.parts.light import gain_of, relit
from embnorm_cli.parts.recipe import REFERENCE_V2
from embnorm_cli.parts.stage import MOST_HOLES, PAINT, SPECK, Stage, Staged, require_still, scaling
from embnorm_cli.parts.unseen import unjudged_holes
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, Mask
from embnorm_cli.support.machine import Mapper

# Only the constants that apply a model hold for it. No fit may use this recipe.
REFERENCE_V1 = replace(
    REFERENCE_V2,
    name="reference-v1",
    as_displayed=False,
    most_light=1.08,
    integers=False,
    dims=96,
    measures=tuple(
        measure._replace(blur=blur, power=1)
        for measure, blur in zip(REFERENCE_V2.measures, (0.5, 2, 1, 0.7), strict=True)
    ),
    top=0,
    warm=1.5,
)
_AGAIN = "A model from a new `embnorm fit` does."
# A file of version 1 has no entry for its stage.
FIRST_STAGE = {"drawn": False, "dropout": None, "hole": 1, "placed": False, "one_page": None}


class FrameStage(Stage):
    """The whole frame, less a slight shift or change of light. The template stands in for holes."""

    def prepare(self, scene: Scene, each: Mapper = map) -> Staged:
        require_still(scene)
        template = self._template
        copy, shift = self.shifted_copy(scene, self.counted)
        gain = gain_of(copy.pixels, template, copy.valid & self.counted)
        pixels = self.rounded(relit(copy.pixels, template, gain, self.recipe.most_light))
        holes = float(np.mean(~copy.valid[self.counted]))
        # Where holes are what the image shows, a missing piece must be able to score.
        forgiven = holes <= MOST_HOLES and not self.holey
        if not copy.valid.all():
            # Specks take their neighbours' colour. Wider holes take the template's, or plain grey.
            wide = ndimage.binary_opening(~copy.valid, np.ones((SPECK,) * 2)) | ~copy.valid.any()
            pixels = fill_from_nearest(pixels, copy.valid) if copy.valid.any() else pixels
            pixels[wide] = template[wide] if forgiven else PAINT
        pixels[~self.counted] = PAINT
        ignored = self.ignored(scene.shape)
        unjudged = ignored | ~scene.valid if forgiven else ignored
        warnings = tuple(self._doubts(scene, unjudged & ~ignored, shift))
        to_copy = scaling(scene.shape, self.size, shift)
        return Staged(pixels, to_copy, shift, unjudged, light=gain, warnings=warnings)

    def heatmap(
        self, grid: Floats, staged: Staged, threshold: float, whole: Floats | float = 0
    ) -> Floats:
        down, across = map(int, staged.shift)
        heatmap = enlarged(grid, staged.unjudged.shape, (down, across))
        heatmap[staged.unjudged] = np.nan
        return heatmap

    @cached_property
    def counted(self) -> Mask:
        """The pixels of a copy on which no ignored pixel has a bearing."""
        if not (ignored := self.ignored(self.canvas.shape)).any():
            return np.ones(self.canvas.size, bool)
        plain, whole = Units(np.zeros(1), np.ones(1)), np.ones(ignored.shape, bool)
        share = resampled(ignored[..., None], whole, self.canvas.size, plain).pixels
        return np.asarray(share[..., 0] == 0)

    def _doubts(self, scene: Scene, holes: Mask, shift: tuple[int, int]) -> Iterator[str]:
        """What this recipe passes without looking at it."""
        if holes.any():
            yield unjudged_holes(holes)
        elif scene.alpha is not None:
            yield f"parts of it are translucent, and this model does not compare opacity. {_AGAIN}"
        if any(shift):
            yield (
                f"it lies {shift[0]} px down and {shift[1]} px to the right of the references, "
                f"and this model did not judge a strip of that width along its edge. {_AGAIN}"
            )
