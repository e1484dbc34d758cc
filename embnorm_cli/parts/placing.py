"""Learn from clean images how a part may lie, and which area of them it takes up."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from embnorm_cli.parts.geometry import centres, edges_of, mapped, planes_of, to_units
from embnorm_cli.parts.pose import ANYWHERE, Found, Limits, Pose, Template
from embnorm_cli.support.arrays import Floats

# Registration works on copies of about side² pixels.
_SIDE = 144
# The limits are so many times the references' poses, plus what a bumped camera may add.
_SPREAD, _BUMP = 2, Limits(angle=math.radians(12), shift=0.07)
# Under this correlation, two images do not show one rigid part. Three quarters of the references
# must reach it.
_LEAST_MATCH = 0.65
# A place belongs to the part if its edges reach this share of the strongest.
_DETAIL = 0.15
# Around the part, as a share of the root of its area.
_MARGIN = 0.06
# The background is cut off only if the part then shows so much larger.
_LEAST_ZOOM = 1.15
# A pattern that fills the frame and moves out of it by this share is a texture.
_MOST_LOST = 0.02


class Window(NamedTuple):
    """A rectangle of `height` by `width` units, which `pose` lays on the template."""

    pose: Pose
    height: float
    width: float

    def matrix(self, size: tuple[int, int]) -> Floats:
        """From the pixels of a copy of the window to the template's units."""
        scale = np.diag([self.height / size[0], self.width / size[1], 1])
        scale[:2, 2] = -self.height / 2, -self.width / 2
        return np.asarray(self.pose.matrix() @ scale)


class Placing(NamedTuple):
    """How a part looks, how it may lie, and the window through which the network sees it."""

    template: Template
    limits: Limits
    window: Window

    def pose_of(self, planes: Floats) -> tuple[Pose, bool]:
        """How the part lies in an image, and whether that is beyond the limits."""
        found, beyond = self.template.find(planes, self.limits)
        # Then it is another object, or a broken one, and no pose means anything.
        if beyond and found.match < _LEAST_MATCH:
            return Pose(), False
        return found.pose, beyond

    def allowing(self, pose: Pose) -> "Placing":
        """With limits that hold this pose, and a bump on top of it."""
        angle = max(self.limits.angle, abs(pose.angle) + _BUMP.angle)
        shift = max(self.limits.shift, pose.shift + _BUMP.shift)
        return self._replace(limits=ANYWHERE if angle > math.pi / 2 else Limits(angle, shift))


def whole_frame(shape: tuple[int, int]) -> Window:
    """The window that is the image itself."""
    return Window(Pose(), *(length / math.sqrt(math.prod(shape)) for length in shape))


def small_size(shape: tuple[int, int]) -> tuple[int, int]:
    """Of the copies that registration works on. Their sides are even."""
    rows, columns = (2 * max(2, round(length * _SIDE / 2)) for length in whole_frame(shape)[1:])
    return rows, columns


def placing_of(copies: Sequence[Floats], shape: tuple[int, int]) -> Placing | None:
    """From small copies of the references. None for a texture, which has no pose."""
    planes = [planes_of(copy) for copy in copies]
    flat = np.array(planes).reshape(len(planes), -1)
    central = int(np.argmax(flat @ flat.sum(axis=0) - np.square(flat).sum(axis=1)))
    template = Template(planes[central], shape)
    found = [template.find(one, _BUMP)[0] for one in planes]
    matches = np.delete([one.match for one in found], central)
    if np.quantile(matches, 0.25, method="higher") < _LEAST_MATCH:
        return None
    for _ in range(2):
        template = _mean(template, planes, found)
        found = [template.find(one, _BUMP)[0] for one in planes]
    poses = [one.pose for one in found if one.match >= _LEAST_MATCH] or [Pose()]
    # One reference that was put in wrongly must not widen the limits.
    rank = -2 if len(poses) > 3 else -1
    angle = _SPREAD * sorted(abs(pose.angle) for pose in poses)[rank] + _BUMP.angle
    shift = _SPREAD * sorted(pose.shift for pose in poses)[rank] + _BUMP.shift
    limits = ANYWHERE if angle > math.pi / 2 else Limits(angle, shift)
    edges = [edges_of(ndimage.gaussian_filter(copy, 1, axes=(0, 1)))[None] for copy in copies]
    usual = np.mean([template.seen(e, one.pose)[0] for e, one in zip(edges, found, strict=True)], 0)
    low, high = np.quantile(np.mean(edges, axis=0), 0.2), np.quantile(usual, 0.99)
    level = low + _DETAIL * (high - low)
    everywhere = mapped(to_units(usual.shape, shape), centres(usual.shape))
    part = everywhere[usual >= min(level, high)]
    half = np.array(whole_frame(shape)[1:]) / 2
    # A pattern that fills most of the frame goes on beyond it.
    moving = everywhere.reshape(-1, 2) if len(part) > usual.size / 2 else part
    lost = [np.mean((np.abs(mapped(pose.matrix(), moving)) > half).any(axis=1)) for pose in poses]
    if np.median(lost) > _MOST_LOST:
        return None
    return Placing(template, limits, _window(part, shape, limits))


def _mean(template: Template, planes: Sequence[Floats], found: Sequence[Found]) -> Template:
    """Of the aligned planes, in their usual pose. What does not move with the part fades."""
    poses = np.array([one.pose for one in found])
    usual = Pose(*np.median(poses, axis=0).tolist())
    # A part that lies at any angle has no usual one.
    back = np.linalg.inv((usual if np.quantile(np.abs(poses[:, 0]), 0.75) < 1 else Pose()).matrix())
    relative = (Pose.of(one.pose.matrix() @ back) for one in found)
    return Template(np.mean(list(map(template.seen, planes, relative)), axis=0), template.shape)


def _window(part: Floats, shape: tuple[int, int], limits: Limits) -> Window:
    """The smallest rectangle around the part. It is upright, unless the part lies at any angle."""
    frame, windows = whole_frame(shape), []
    for angle in np.radians(range(-45, 45)).tolist() if limits == ANYWHERE else [0]:
        turn = Pose(angle).matrix()
        low, high = np.quantile(part @ turn[:2, :2], (0.002, 0.998), axis=0)
        margin = _MARGIN * math.sqrt(np.prod(high - low)) + 2 / _SIDE
        low, high = low - margin, high + margin
        if limits != ANYWHERE:
            half = np.array(frame[1:]) / 2
            low, high = np.maximum(low, -half), np.minimum(high, half)
        middle = mapped(turn, (low + high) / 2).tolist()
        windows.append(Window(Pose(angle, *middle), *(high - low).tolist()))
    best = min(windows, key=lambda one: one.height * one.width)
    cut = limits == ANYWHERE or best.height * best.width * _LEAST_ZOOM**2 < 1
    return best if cut else frame
