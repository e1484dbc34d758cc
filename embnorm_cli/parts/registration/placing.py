"""Learn from clean images how a part may lie, and which area of them it takes up."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from embnorm_cli.parts.registration.planes import centres, edges_of, mapped, planes_of, to_units
from embnorm_cli.parts.registration.pose import ANYWHERE, Found, Limits, Pose, Template
from embnorm_cli.support.arrays import Floats


class Posing(NamedTuple):
    """The constants of registration.

    side : it works on copies of about side² pixels.
    bump : what a bumped camera may add to the poses of the references.
    spread : the limits are so many times the references' poses, without the most extreme one.
    gain : a pose beyond the limits counts if it raises the correlation by so much.
    least_match : under this correlation, two images do not show one rigid part. Three quarters
        of the references must reach it.
    detail : a place belongs to the part if its edges reach this share of the strongest.
    margin : around the part, as a share of the root of its area.
    least_zoom : the background is cut off only if the part then shows so much larger.
    most_lost : a pattern that fills the frame and moves out of it by this share is a texture.
    """

    side: int
    bump: Limits
    spread: float
    gain: float
    least_match: float
    detail: float
    margin: float
    least_zoom: float
    most_lost: float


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

    def pose_of(self, planes: Floats, rule: Posing) -> tuple[Pose, bool]:
        """How the part lies in an image, and whether that is beyond the limits."""
        found, beyond = self.template.find(planes, self.limits, rule.gain)
        # Then it is another object, or a broken one, and no pose means anything.
        return (
            (Pose(), False) if beyond and found.match < rule.least_match else (found.pose, beyond)
        )

    def allowing(self, pose: Pose, rule: Posing) -> "Placing":
        """With limits that hold this pose, and a bump on top of it."""
        angle = max(self.limits.angle, abs(pose.angle) + rule.bump.angle)
        shift = max(self.limits.shift, pose.shift + rule.bump.shift)
        return self._replace(limits=ANYWHERE if angle > math.pi / 2 else Limits(angle, shift))


def whole_frame(shape: tuple[int, int]) -> Window:
    """The window that is the image itself."""
    return Window(Pose(), *(length / math.sqrt(math.prod(shape)) for length in shape))


def small_size(shape: tuple[int, int], side: int) -> tuple[int, int]:
    """Of the copies that registration works on. Their sides are even."""
    rows, columns = (2 * max(2, round(length * side / 2)) for length in whole_frame(shape)[1:])
    return rows, columns


def placing_of(copies: Sequence[Floats], shape: tuple[int, int], rule: Posing) -> Placing | None:
    """From small copies of the references. None for a texture, which has no pose."""
    planes = [planes_of(copy) for copy in copies]
    flat = np.array(planes).reshape(len(planes), -1)
    central = int(np.argmax(flat @ flat.sum(axis=0) - np.square(flat).sum(axis=1)))
    template = Template(planes[central], shape)
    found = [template.find(one, rule.bump, rule.gain)[0] for one in planes]
    matches = np.delete([one.match for one in found], central)
    if np.quantile(matches, 0.25, method="higher") < rule.least_match:
        return None
    for _ in range(2):
        template = _mean(template, planes, found)
        found = [template.find(one, rule.bump, rule.gain)[0] for one in planes]
    poses = [one.pose for one in found if one.match >= rule.least_match] or [Pose()]
    limits = _limits(poses, rule)
    edges = [edges_of(ndimage.gaussian_filter(copy, 1, axes=(0, 1)))[None] for copy in copies]
    usual = np.mean([template.seen(e, one.pose)[0] for e, one in zip(edges, found, strict=True)], 0)
    low, high = np.quantile(np.mean(edges, axis=0), 0.2), np.quantile(usual, 0.99)
    level = low + rule.detail * (high - low)
    everywhere = mapped(to_units(usual.shape, shape), centres(usual.shape))
    part = everywhere[usual >= min(level, high)]
    half = np.array(whole_frame(shape)[1:]) / 2
    # A pattern that fills most of the frame goes on beyond it.
    moving = everywhere.reshape(-1, 2) if len(part) > usual.size / 2 else part
    lost = [np.mean((np.abs(mapped(pose.matrix(), moving)) > half).any(axis=1)) for pose in poses]
    if np.median(lost) > rule.most_lost:
        return None
    return Placing(template, limits, _window(part, shape, limits, rule))


def _mean(template: Template, planes: Sequence[Floats], found: Sequence[Found]) -> Template:
    """Of the aligned planes, in their usual pose. What does not move with the part fades."""
    poses = np.array([one.pose for one in found])
    usual = Pose(*np.median(poses, axis=0).tolist())
    # A part that lies at any angle has no usual one.
    back = np.linalg.inv((usual if np.quantile(np.abs(poses[:, 0]), 0.75) < 1 else Pose()).matrix())
    seen = (
        template.seen(p, Pose.of(f.pose.matrix() @ back))
        for p, f in zip(planes, found, strict=True)
    )
    return Template(np.mean(list(seen), axis=0), template.shape)


def _limits(poses: Sequence[Pose], rule: Posing) -> Limits:
    """One reference that was put in wrongly must not widen them."""
    angle, shift = (
        rule.spread * sorted(values)[-2 if len(values) > 3 else -1] + bump
        for values, bump in zip(
            ([abs(pose.angle) for pose in poses], [pose.shift for pose in poses]),
            rule.bump,
            strict=True,
        )
    )
    return ANYWHERE if angle > math.pi / 2 else Limits(angle, shift)


def _window(part: Floats, shape: tuple[int, int], limits: Limits, rule: Posing) -> Window:
    """The smallest rectangle around the part. It is upright, unless the part lies at any angle."""
    frame, windows = whole_frame(shape), []
    for angle in np.radians(range(-45, 45)).tolist() if limits == ANYWHERE else [0]:
        turn = Pose(angle).matrix()
        low, high = np.quantile(part @ turn[:2, :2], (0.002, 0.998), axis=0)
        margin = rule.margin * math.sqrt(np.prod(high - low)) + 2 / rule.side
        low, high = low - margin, high + margin
        if limits != ANYWHERE:
            half = np.array(frame[1:]) / 2
            low, high = np.maximum(low, -half), np.minimum(high, half)
        windows.append(
            Window(Pose(angle, *mapped(turn, (low + high) / 2).tolist()), *(high - low).tolist())
        )
    best = min(windows, key=lambda one: one.height * one.width)
    cut = limits == ANYWHERE or best.height * best.width * rule.least_zoom**2 < 1
    return best if cut else frame
