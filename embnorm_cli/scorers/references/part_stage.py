"""The stage of `reference-v2`: the part in its usual pose and light, filling the copy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import ndimage

from embnorm_cli.cleaning.fill import equal_to
from embnorm_cli.cleaning.opacity import see_through
from embnorm_cli.network.tokens import CELL
from embnorm_cli.registration.alignment import gain_of, relit
from embnorm_cli.registration.placing import Placing, Window, small_size
from embnorm_cli.registration.planes import edges_of, mapped, planes_of, to_units
from embnorm_cli.registration.pose import ANYWHERE, Limits, Pose, Template
from embnorm_cli.registration.warping import warped, warped_mask
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.references import holes
from embnorm_cli.scorers.references.flats import new_flats
from embnorm_cli.scorers.references.frame_stage import (
    rounded_to,
    scaling,
    shifted_copy,
    unjudged_holes,
)
from embnorm_cli.scorers.references.looks import FINE_CELL
from embnorm_cli.scorers.references.recipe import Parts, Recipe
from embnorm_cli.scorers.references.stage import (
    ArrayReader,
    Source,
    Stage,
    Staged,
    require_still,
)
from embnorm_cli.scorers.references.surroundings import Palette
from embnorm_cli.support.arrays import Array, Floats, Mask, block_maxima
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.terms import Box
from embnorm_cli.support.text import plural
from embnorm_cli.views.holes import fill_from_nearest
from embnorm_cli.views.resampling import Copy, enlarged, resampled

_JUST_UNDER = 0.99


class _Laid(NamedTuple):
    """A scene on the canvas, in its own light. `seen` is False where it shows nothing of it."""

    pixels: Floats
    seen: Mask
    to_copy: Floats
    shift: tuple[float, float] = (0, 0)
    angle: float = 0
    misplaced: bool = False
    small: Floats | None = None


@dataclass(frozen=True, eq=False)
class PartStage(Stage):
    """Whatever the copy leaves out of a scene is judged in another way, or said.

    drawn : the references share pixels exactly, as a renderer's do. They have no light or pose.
    placing : how the part may lie; None if it is drawn or has no one shape.
    palette : the colours around it.
    dropout : a value that the sensor gives where it has no reading.
    hole : narrower holes are usual, and are left out. Wider ones are content.
    flats : of drawn references, the colours of their larger flat areas.
    """

    drawn: bool = False
    placing: Placing | None = None
    palette: Palette | None = None
    dropout: float | None = None
    hole: int = 0
    flats: Array | None = None

    version = 2

    @classmethod
    def learn(
        cls,
        sources: Sequence[Source],
        recipe: Recipe,
        ignore: Mask | None,
        boxes: tuple[Box, ...],
        monitor: Monitor,
    ) -> Self:
        from embnorm_cli.scorers.references.part_learning import learnt

        return learnt(cls, sources, recipe, ignore, boxes, monitor)

    @property
    def rule(self) -> Parts:
        assert self.recipe.parts
        return self.recipe.parts

    @property
    def has_places(self) -> bool:
        return self.drawn or self.placing is not None

    @property
    def has_ground(self) -> bool:
        return not self.drawn

    def prepare(self, scene: Scene) -> Staged:
        require_still(scene)
        if self.page is None or (relaid := self.page.relaid(scene)) is None:
            return self._prepare(scene)
        staged = self._prepare(relaid.scene)
        said = f"against the references: {'; '.join(relaid.edits)}."
        return staged._replace(relaid=relaid, warnings=(*staged.warnings, said))

    def _prepare(self, scene: Scene) -> Staged:
        shown, unjudged, failing, warnings = self.sorted_out(scene)
        laid, template, rule = self.laid(shown), self._template, self.recipe.staging
        gain = 1.0 if self.drawn else gain_of(laid.pixels, template, laid.seen, rule.lighting)
        pixels = _completed(relit(laid.pixels, template, gain, rule.lighting), laid.seen, template)
        if abs(math.log(gain)) > math.log(rule.lighting.most):
            warnings.append(
                f"it has {gain:.0%} of the references' light, which is too large a change to undo. "
                "Check the lamp and the exposure."
            )
        if laid.misplaced:
            assert self.placing
            failing = failing | warped_mask(self._part(), laid.to_copy, scene.shape)
            warnings.append(
                f"the part is turned by {laid.angle:.0f}° and moved by "
                f"{math.hypot(*laid.shift):.0f} px, which counts as a finding. {self.summary()[1]}"
            )
        if (
            self.flats is not None
            and (new := new_flats(pixels, self.flats, self.rule.flatness)).any()
        ):
            failing = failing | warped_mask(new, laid.to_copy, scene.shape)
            warnings.append(
                "its background has a colour that no reference has, which is a finding."
            )
        return Staged(
            rounded_to(pixels, template, rule) if self.drawn else pixels,
            laid.to_copy,
            laid.shift,
            unjudged,
            laid.angle,
            gain,
            failing if failing.any() else None,
            self._beside(laid, scene.shape, gain),
            tuple(warnings),
        )

    def heatmap(self, grid: Floats, staged: Staged, threshold: float) -> Floats:
        shape, to_grid = staged.unjudged.shape, np.diag([1 / FINE_CELL, 1 / FINE_CELL, 1])
        if self.drawn:
            # The network sees the whole page, so a change also warms unchanged places far off.
            changed = block_maxima((staged.pixels != self._template).any(axis=2), FINE_CELL)
            near = ndimage.maximum_filter(changed, 2 * self.rule.near_a_change + 1)
            grid = np.where(near, grid, np.minimum(grid, np.float32(_JUST_UNDER * threshold)))
        heatmap = warped(grid, to_grid @ staged.to_copy, shape)
        if staged.beside is not None:
            outside = ~warped_mask(np.ones(self.size, bool), staged.to_copy, shape)
            heatmap[outside] = threshold * enlarged(staged.beside, shape)[outside]
        if staged.failing is not None:
            heatmap[staged.failing] += self.rule.certain * threshold
        heatmap[staged.unjudged] = np.nan
        relaid, certain = staged.relaid, (1 + self.rule.certain) * threshold
        return relaid.back(heatmap, certain) if relaid else heatmap

    def summary(self) -> tuple[str, str]:
        if self.drawn:
            return "fixed", "The images are rendered, so they must keep their place and brightness."
        if self.placing is None:
            return (
                "none",
                "The images do not share one rigid shape, so they are compared as they lie.",
            )
        if (limits := self.placing.limits) == ANYWHERE:
            return "free", "The part may lie anywhere, at any angle."
        pixels = limits.shift * math.sqrt(math.prod(self.canvas.shape))
        return "fixture", (
            f"The part may be turned by up to {math.degrees(limits.angle):.0f}° and moved by up to "
            f"{pixels:.0f} px."
        )

    def to_references(self) -> Floats:
        if self.placing is None:
            return super().to_references()
        units = to_units(self.canvas.shape, self.canvas.shape)
        return np.asarray(np.linalg.inv(units) @ self.placing.window.matrix(self.size))

    def admitting(self, scene: Scene) -> Self:
        from embnorm_cli.scorers.references.part_learning import admitting

        return admitting(self, scene)

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        document = {"drawn": self.drawn, "dropout": self.dropout, "hole": self.hole}
        arrays: dict[str, Array] = {}
        if self.palette:
            arrays |= {"palette": self.palette.colours, "reach": np.array([self.palette.limit])}
        if self.flats is not None:
            arrays["flats"] = self.flats
        if self.placing:
            template, limits, (pose, *sides) = self.placing
            arrays |= {"planes": template.planes, "placing": np.array([*limits, *pose, *sides])}
        return document | {
            "placed": bool(self.placing),
            "one_page": self.page and self.page.only,
        }, arrays

    def restored(self, document: Any, read: ArrayReader) -> Self:
        drawn, placed, hole, dropout = (document[k] for k in ("drawn", "placed", "hole", "dropout"))
        if not (isinstance(drawn, bool) and isinstance(placed, bool) and 0 < hole < 2**31):
            raise ValueError("its alignment settings are impossible")
        dropout = None if dropout is None else float(dropout)
        stage = replace(self, drawn=drawn, hole=int(hole), dropout=dropout)
        if drawn:
            stage = replace(stage, flats=read("flats", "u1", (-1, self.template.shape[2])))
        if drawn or placed:
            colours = read("palette", "<f4", (-1, self.template.shape[2] + 1))
            stage = replace(stage, palette=Palette(colours, float(read("reach", "<f8", (1,))[0])))
            if not (len(colours) and stage.palette and stage.palette.limit > 0):
                raise ValueError("its palette is empty")
        if not placed:
            if self.size != self.canvas.size:
                raise ValueError("its image size is impossible")
            return stage
        planes = read("planes", "<f4", (2, *self.small_size))
        angle, shift, *pose, height, width = read("placing", "<f8", (7,)).tolist()
        if (
            min(angle, shift, height, width) <= 0
            or min(height, width) > 10
            or height * width < 1e-5
        ):
            raise ValueError("its window is impossible")
        template, window = Template(planes, self.canvas.shape), Window(Pose(*pose), height, width)
        return replace(stage, placing=Placing(template, Limits(angle, shift), window))

    @property
    def small_size(self) -> tuple[int, int]:
        return small_size(self.canvas.shape, self.rule.posing.side)

    def with_data(self, scene: Scene) -> Mask:
        """The pixels that hold a reading."""
        return (
            scene.valid
            if self.dropout is None
            else scene.valid & ~equal_to(scene.pixels, self.dropout)
        )

    def sorted_out(self, scene: Scene) -> tuple[Scene, Mask, Mask, list[str]]:
        """The scene with only what counts; what gets no score; what fails; and why."""
        ignored, valid = self.ignored(scene.shape), self.with_data(scene)
        missing, clear = ~valid & ~ignored, see_through(scene) & ~ignored
        wide, warnings = missing, []
        if missing.any() and missing.mean() <= self.recipe.staging.most_holes:
            wide = holes.at_least(missing, self.hole)
        specks, failing = missing & ~wide, np.zeros_like(wide) if self.holey else wide | clear
        if specks.any() and self.hole <= self.recipe.staging.speck:
            warnings.append(unjudged_holes(specks))
        if failing.any():
            warnings.append(
                f"it is transparent or holds no data in {plural(int(failing.sum()), 'pixel')}, "
                "where the references have no such pixels. That counts as a finding."
            )
        shown = replace(scene, valid=valid & ~ignored, fill=wide)
        return shown, ignored | specks, failing, warnings

    def laid(self, scene: Scene) -> _Laid:
        """Of a scene that was `sorted_out`."""
        if self.drawn:
            rule, ground = self.recipe.staging, self._template
            copy, shift = shifted_copy(scene, self.canvas, ground, self.counted, rule)
            to_copy = scaling(scene.shape, self.size, shift)
            small = self.small_copy(scene) if any(shift) else None
            return _Laid(*self._filled(copy, scene, to_copy), to_copy, shift, small=small)
        to_frame = scaling(scene.shape, self.canvas.size, (0, 0))
        frame, seen = self._filled(self.canvas.copy(scene), scene, to_frame)
        if self.placing is None:
            return _Laid(frame, seen, to_frame)
        small = resampled(frame, np.ones_like(seen), self.small_size, None).pixels
        pose, misplaced = self.placing.pose_of(planes_of(small), self.rule.posing)
        to_scene = np.linalg.inv(to_units(scene.shape, self.canvas.shape))
        window = self.placing.window.matrix(self.size)
        matrix = to_frame @ to_scene @ pose.matrix() @ window
        if np.linalg.det(matrix) * self.rule.much_enlarged**2 < 1:
            frame = ndimage.gaussian_filter(frame, self.rule.softening, axes=(0, 1))
        pixels = np.dstack(
            [warped(one, matrix, self.size, cubic=True) for one in frame.transpose(2, 0, 1)]
        )
        centre = np.array(self.placing.window.pose[1:])
        down, across = (
            mapped(to_scene @ pose.matrix(), centre) - mapped(to_scene, centre)
        ).tolist()
        to_copy = np.linalg.inv(matrix) @ to_frame
        seen = warped_mask(seen, matrix, self.size)
        return _Laid(
            pixels, seen, to_copy, (down, across), math.degrees(pose.angle), misplaced, small
        )

    def small_copy(self, scene: Scene) -> Floats:
        """The whole frame, as registration and the palette see it."""
        canvas = self.canvas._replace(size=self.small_size)
        return self._filled(canvas.copy(scene), scene, scaling(scene.shape, canvas.size, (0, 0)))[0]

    def outside(self, to_copy: Floats, shape: tuple[int, int]) -> Mask:
        """The pixels of a small copy that the network does not see whole."""
        matrix = to_copy @ scaling(self.small_size, shape, (0, 0))
        inside = warped_mask(np.ones(self.size, bool), matrix, self.small_size)
        return np.asarray(~ndimage.minimum_filter(inside, 3, mode="constant"))

    def _filled(self, copy: Copy, scene: Scene, to_copy: Floats) -> tuple[Floats, Mask]:
        """Wide holes are painted, and others take their neighbours' colour. Also what counts."""
        if scene.valid.all():
            return copy
        pixels = fill_from_nearest(*copy) if copy.valid.any() else copy.pixels
        back, size = np.linalg.inv(to_copy), copy.valid.shape
        if scene.fill is not None:
            paint = self.rule.ground if pixels.shape[2] == 3 else self.recipe.staging.paint
            pixels[warped_mask(scene.fill, back, size)] = paint
        return pixels, ~warped_mask(self.ignored(scene.shape), back, size)

    def _part(self) -> Mask:
        """The pixels of a copy that lie on the part's edges."""
        edges = ndimage.uniform_filter(edges_of(self._template), CELL)
        return np.asarray(edges >= edges.mean())

    def _beside(self, laid: _Laid, shape: tuple[int, int], gain: float) -> Floats | None:
        if laid.small is None or self.palette is None:
            return None
        # A ground that is saturated does not follow the light.
        lights = [laid.small, laid.small / np.float32(gain)]
        return self.palette.scores(lights, self.outside(laid.to_copy, shape), self.rule.surrounding)


def _completed(pixels: Floats, seen: Mask, template: Floats) -> Floats:
    """Where the scene shows nothing, the template stands in, tinted so that there is no seam."""
    if seen.all() or not seen.any():
        return pixels if seen.all() else template.copy()
    size = seen.shape[0] // FINE_CELL, seen.shape[1] // FINE_CELL
    tint = resampled(pixels - template, seen, size, None, least_cover=0.2)
    smooth = ndimage.gaussian_filter(fill_from_nearest(*tint), 1, axes=(0, 1))
    rows, columns = np.nonzero(~seen)
    pixels[rows, columns] = (
        template[rows, columns] + smooth[rows // FINE_CELL, columns // FINE_CELL]
    )
    return pixels
