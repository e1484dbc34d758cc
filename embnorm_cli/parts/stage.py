"""A stage leads from a scene to its copy on the canvas, and from scores on that back again."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.files.colour import see_through
from embnorm_cli.image.fill import equal_to
from embnorm_cli.image.views.canvas import Canvas
from embnorm_cli.image.views.resampling import Copy, enlarged, fill_from_nearest, resampled
from embnorm_cli.network.tokens import CELL
from embnorm_cli.parts.alignment import moved_back, offset
from embnorm_cli.parts.geometry import edges_of, mapped, planes_of, to_units, warped, warped_mask
from embnorm_cli.parts.light import gain_of, gains_of, relit
from embnorm_cli.parts.looks import FINE_CELL
from embnorm_cli.parts.page import Page, Relaid
from embnorm_cli.parts.placing import Placing, small_size
from embnorm_cli.parts.pose import ANYWHERE
from embnorm_cli.parts.recipe import Recipe
from embnorm_cli.parts.unseen import Palette, at_least, new_flats, unjudged_holes
from embnorm_cli.scene import Scene
from embnorm_cli.screenshots.changes import Change
from embnorm_cli.screenshots.reading import GROUND
from embnorm_cli.support.arrays import Array, Floats, Mask, block_maxima
from embnorm_cli.support.machine import Mapper
from embnorm_cli.support.terms import Box
from embnorm_cli.support.text import plural

_JUST_UNDER = 0.99
# A pixel this close to the template's takes the template's value, because on a flat area the
# network magnifies the faintest noise.
_ROUNDING = 1.6 / 255
# The grey that stands in for ignored pixels.
PAINT = 0.5
# The holes of an image that has more than this share of them are content.
MOST_HOLES = 0.5
# A hole narrower than this takes the colour of its neighbours.
SPECK = 3
# On a page, a finding lies within so many fine cells of a changed pixel.
_NEAR_A_CHANGE = 3
# So many thresholds are added where an image fails whatever it scores.
_CERTAIN = 2
# A part that is enlarged more is first blurred by this σ. Otherwise the network would see the
# steps that its edges get when it is turned.
_MUCH_ENLARGED, _SOFTENING = 2, 0.8


class Staged(NamedTuple):
    """A scene on the canvas.

    to_copy : the 3×3 matrix from the scene's pixels to the copy's; whole numbers are corners.
    shift, angle, light : what was undone: pixels of the scene down and to the right, degrees
        anticlockwise, and a factor. tint : each channel's factor on top of `light`.
    unjudged : the pixels that get no score.
    failing : those that are a finding whatever they score, or None.
    beside : for the pixels that the copy does not hold, a grid of scores as shares of the
        threshold; or None.
    relaid : if rows were inserted or margins changed, the scene without that. All else is of it.
    """

    pixels: Floats
    to_copy: Floats
    shift: tuple[float, float]
    unjudged: Mask
    angle: float = 0
    light: float = 1
    failing: Mask | None = None
    beside: Floats | None = None
    warnings: tuple[str, ...] = ()
    relaid: Relaid | None = None
    tint: tuple[float, ...] = (1, 1, 1)

    def to_copy_at(self, point: tuple[int, int]) -> Floats:
        """`to_copy`, for the pixels around this one of the scene."""
        if self.relaid is None:
            return self.to_copy
        moved = np.eye(3)
        moved[:2, 2] = np.subtract(
            (self.relaid.rows[point[0]], self.relaid.columns[point[1]]), point
        )
        return self.to_copy @ moved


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
class Stage:
    """How a scene becomes a copy, in which the part has its usual pose and light.

    Whatever the copy leaves out of a scene is judged in another way, or said.

    template : uint8; the copy of a typical reference.
    ignore, boxes : what the user left out, on an image of the canvas's shape.
    holey : whether the references have holes themselves, as parts cut out of a picture do.
    page : if the references are a rendered page that keeps its layout.
    drawn : the references share pixels exactly, as a renderer's do. They have no light or pose.
    placing : how the part may lie; None if it is drawn or has no one shape.
    palette : the colours around it.
    dropout : a value that the sensor gives where it has no reading.
    hole : narrower holes are usual, and are left out. Wider ones are content.
    ground : the tokens' cells that lie around the part; None if it is drawn. A model from before
        2.0.0 has none, and corrects one gain for the whole picture.
    flats : of drawn references in such a model, the colours of their larger flat areas.
    """

    recipe: Recipe
    canvas: Canvas
    template: Array
    ignore: Mask | None = None
    boxes: tuple[Box, ...] = ()
    holey: bool = False
    page: Page | None = None
    drawn: bool = False
    placing: Placing | None = None
    palette: Palette | None = None
    dropout: float | None = None
    hole: int = 0
    flats: Array | None = None
    ground: Mask | None = None

    @property
    def size(self) -> tuple[int, int]:
        """Of a copy."""
        return self.template.shape[0], self.template.shape[1]

    @cached_property
    def _template(self) -> Floats:
        return self.template / np.float32(255)

    def prepare(self, scene: Scene, each: Mapper = map) -> Staged:
        """The scene as the network is to see it. `each` may share the work among threads."""
        require_still(scene)
        if self.page is None or (relaid := self.page.relaid(scene)) is None:
            return self._prepare(scene, each)
        staged = self._prepare(relaid.scene, each)
        said = f"against the references: {'; '.join(relaid.edits)}."
        return staged._replace(relaid=relaid, warnings=(*staged.warnings, said))

    def _prepare(self, scene: Scene, each: Mapper) -> Staged:
        shown, unjudged, failing, warnings = self.sorted_out(scene)
        laid, template, most = self.laid(shown, each), self._template, self.recipe.most_light
        gains = self._gains(laid)
        pixels = _completed(relit(laid.pixels, template, gains, most), laid.seen, template)
        if self.ground is not None:  # An overexposed ground stays white when the light is raised.
            np.minimum(pixels, 1, out=pixels, where=template == 1)
        gain = float(np.mean(gains))
        if abs(math.log(gain)) > math.log(most):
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
        if self.flats is not None and (new := new_flats(pixels, self.flats)).any():
            failing = failing | warped_mask(new, laid.to_copy, scene.shape)
            warnings.append(
                "its background has a colour that no reference has, which is a finding."
            )
        return Staged(
            self.rounded(pixels) if self.drawn else pixels,
            laid.to_copy,
            laid.shift,
            unjudged,
            laid.angle,
            gain,
            failing if failing.any() else None,
            self._beside(laid, scene.shape, gains),
            tuple(warnings),
            tint=tuple((gains / gain).tolist()),
        )

    def _gains(self, laid: _Laid) -> Floats:
        template = self._template
        if self.ground is not None:
            ground = self.ground.repeat(CELL, 0).repeat(CELL, 1)
            return gains_of(laid.pixels, template, laid.seen, ground)
        gain = 1.0 if self.drawn else gain_of(laid.pixels, template, laid.seen)
        return np.full(template.shape[2], gain)

    def heatmap(
        self, grid: Floats, staged: Staged, threshold: float, whole: Floats | float = 0
    ) -> Floats:
        """Scores on the fine grid, laid back over the scene; NaN where it was not judged.

        whole : the scores of a change that covers a whole area. The peaks within it stay peaks.
        """
        shape, to_grid = staged.unjudged.shape, np.diag([1 / FINE_CELL, 1 / FINE_CELL, 1])
        if self.drawn:
            # The network sees the whole page, so a change also warms unchanged places far off.
            changed = block_maxima((staged.pixels != self._template).any(axis=2), FINE_CELL)
            near = ndimage.maximum_filter(changed, 2 * _NEAR_A_CHANGE + 1)
            grid = np.where(near, grid, np.minimum(grid, np.float32(_JUST_UNDER * threshold)))
        heatmap = warped(np.hypot(grid, whole), to_grid @ staged.to_copy, shape)
        if staged.beside is not None:
            outside = ~warped_mask(np.ones(self.size, bool), staged.to_copy, shape)
            heatmap[outside] = threshold * enlarged(staged.beside, shape)[outside]
        if staged.failing is not None:
            heatmap[staged.failing] += _CERTAIN * threshold
        heatmap[staged.unjudged] = np.nan
        relaid, certain = staged.relaid, (1 + _CERTAIN) * threshold
        return relaid.back(heatmap, certain) if relaid else heatmap

    def summary(self) -> tuple[str, str]:
        """How a part may lie: in a word, and in a sentence."""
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

    def ignored(self, shape: tuple[int, int]) -> Mask:
        """What the user left out, scaled to an image of any size."""
        if self.ignore is None and not self.boxes:
            return np.zeros(shape, bool)
        own = self.canvas.shape
        whole = Scene(np.empty((*own, 0)), np.ones(own, bool))
        rows, columns = (
            ((np.arange(new) + 0.5) * old / new).astype(int)
            for new, old in zip(shape, own, strict=True)
        )
        return ~whole.without(self.ignore, self.boxes).valid.take(rows, 0).take(columns, 1)

    def change_from_page(self, scene: Scene) -> Change:
        """As `embnorm compare` finds it."""
        assert self.page
        ignored = self.ignored(self.canvas.shape)
        return self.page.change(scene, ignored if ignored.any() else None)

    def to_references(self) -> Floats:
        """The matrix from a copy's pixels to those of a reference in its usual pose."""
        if self.placing is None:
            return np.diag([*np.divide(self.canvas.shape, self.size), 1])
        units = to_units(self.canvas.shape, self.canvas.shape)
        return np.asarray(np.linalg.inv(units) @ self.placing.window.matrix(self.size))

    @property
    def small_size(self) -> tuple[int, int]:
        return small_size(self.canvas.shape)

    def with_data(self, scene: Scene) -> Mask:
        """The pixels that hold a reading."""
        if self.dropout is None:
            return scene.valid
        return scene.valid & ~equal_to(scene.pixels, self.dropout)

    def sorted_out(self, scene: Scene) -> tuple[Scene, Mask, Mask, list[str]]:
        """The scene with only what counts; what gets no score; what fails; and why."""
        ignored, valid = self.ignored(scene.shape), self.with_data(scene)
        missing, clear = ~valid & ~ignored, see_through(scene) & ~ignored
        wide, warnings = missing, []
        if missing.any() and missing.mean() <= MOST_HOLES:
            wide = at_least(missing, self.hole)
        specks, failing = missing & ~wide, np.zeros_like(wide) if self.holey else wide | clear
        if specks.any() and self.hole <= SPECK:
            warnings.append(unjudged_holes(specks))
        if failing.any():
            warnings.append(
                f"it is transparent or holds no data in {plural(int(failing.sum()), 'pixel')}, "
                "where the references have no such pixels. That counts as a finding."
            )
        shown = replace(scene, valid=valid & ~ignored, fill=wide)
        return shown, ignored | specks, failing, warnings

    def laid(self, scene: Scene, each: Mapper = map) -> _Laid:
        """Of a scene that was `sorted_out`."""
        if self.drawn:
            copy, shift = self.shifted_copy(scene)
            to_copy = scaling(scene.shape, self.size, shift)
            small = self.small_copy(scene) if any(shift) else None
            return _Laid(*self._filled(copy, scene, to_copy), to_copy, shift, small=small)
        to_frame = scaling(scene.shape, self.canvas.size, (0, 0))
        frame, seen = self._filled(self.canvas.copy(scene), scene, to_frame)
        if self.placing is None:
            return _Laid(frame, seen, to_frame)
        small = resampled(frame, np.ones_like(seen), self.small_size, None).pixels
        pose, misplaced = self.placing.pose_of(planes_of(small))
        to_scene = np.linalg.inv(to_units(scene.shape, self.canvas.shape))
        window = self.placing.window.matrix(self.size)
        matrix = to_frame @ to_scene @ pose.matrix() @ window
        if np.linalg.det(matrix) * _MUCH_ENLARGED**2 < 1:
            frame = ndimage.gaussian_filter(frame, _SOFTENING, axes=(0, 1))
        warp = partial(warped, matrix=matrix, size=self.size, cubic=True)
        pixels = np.dstack(list(each(warp, list(frame.transpose(2, 0, 1)))))
        centre = np.array(self.placing.window.pose[1:])
        down, across = (
            mapped(to_scene @ pose.matrix(), centre) - mapped(to_scene, centre)
        ).tolist()
        to_copy = np.linalg.inv(matrix) @ to_frame
        seen = warped_mask(seen, matrix, self.size)
        return _Laid(
            pixels, seen, to_copy, (down, across), math.degrees(pose.angle), misplaced, small
        )

    def shifted_copy(
        self, scene: Scene, counted: Mask | bool = True
    ) -> tuple[Copy, tuple[int, int]]:
        """Shifts are whole pixels of the scene, so a page that has moved comes back exactly."""
        copy, theirs = self.canvas.copy(scene), _grey(self._template)
        ours = np.where(copy.valid & counted, _grey(copy.pixels), theirs)
        found = offset(ours, theirs)
        down, across = np.rint(found * scene.shape / self.canvas.size).astype(int).tolist()
        if not (down or across):
            return copy, (0, 0)
        return self.canvas.copy(moved_back(scene, (down, across))), (down, across)

    def rounded(self, pixels: Floats) -> Floats:
        """With the template's value wherever they differ from it only by rounding."""
        template = self._template
        return np.where(np.abs(pixels - template) <= _ROUNDING, template, pixels)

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
            paint = GROUND if pixels.shape[2] == 3 else PAINT
            pixels[warped_mask(scene.fill, back, size)] = paint
        return pixels, ~warped_mask(self.ignored(scene.shape), back, size)

    def _part(self) -> Mask:
        """The pixels of a copy that lie on the part's edges."""
        edges = ndimage.uniform_filter(edges_of(self._template), CELL)
        return np.asarray(edges >= edges.mean())

    def _beside(self, laid: _Laid, shape: tuple[int, int], gains: Floats) -> Floats | None:
        if laid.small is None or self.palette is None:
            return None
        # A ground that is saturated does not follow the light.
        lights = [laid.small, np.divide(laid.small, gains, dtype=np.float32)]
        return self.palette.scores(lights, self.outside(laid.to_copy, shape))


def require_still(scene: Scene) -> None:
    """Refuse a movie, of which only the mean frame would be compared."""
    if scene.movie:
        raise InputError(
            "this is a movie, and references are for still images",
            f"Use {spelled('--stack', 'frames')} to take its frames one by one.",
            option="--stack",
        )


def scaling(shape: tuple[int, int], size: tuple[int, int], shift: tuple[int, int]) -> Floats:
    """The matrix from the pixels of an image to those of its copy without the `shift`."""
    matrix = np.diag([*np.divide(size, shape), 1])
    matrix[:2, 2] = -np.diag(matrix)[:2] * shift
    return matrix


def _grey(pixels: Floats) -> Floats:
    return np.asarray(pixels @ np.full(pixels.shape[2], 1 / pixels.shape[2], np.float32))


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
