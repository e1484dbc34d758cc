"""The copies of a picture that views look at: their size, their channels and their brightness."""

import threading

import numpy as np

from embnorm_cli.image.views.resampling import Copy, resampled, shrunk, units_of
from embnorm_cli.image.views.whitening import principal_axes
from embnorm_cli.scene import MOST_CHANNELS, Scene
from embnorm_cli.support.arrays import thinned
from embnorm_cli.support.machine import Resources, usable_cores

# The finest copy is the image up to this side squared, and half its size above.
_WHOLE_UP_TO = 448
# Smaller copies are made from one of this side squared.
_MODERATE = 640
# What channels that have no common unit are each scaled to.
_CHANNEL_SPREAD = 0.2
_SAMPLE_FOR_AXES, _SAMPLE_FOR_SPREAD = 20_000, 100_000


class Source:
    """A scene, and the copies of it that views share. Safe to use from threads.

    No copy gets too narrow for patches of the size `room_for`.
    """

    def __init__(self, scene: Scene, resources: Resources, room_for: int = 8) -> None:
        self.scene, self.resources, self._room_for = scene, resources, room_for
        self.threads, self._lock = usable_cores(resources.threads), threading.Lock()
        self._shared: tuple[Copy, Copy] | None = None

    def copy(self, side: int | None, log: float, shortest: int) -> Copy:
        """One of about side² pixels, with no edge shrunk below `shortest`; or else the finest.

        If `log` is not 0, it holds log(brightness above the darkest + so many standard deviations).
        """
        with self._lock:
            if not self._shared:
                finest = _mixed(_finest(self.scene, self._room_for), self.scene)
                self._shared = finest, shrunk(finest, _MODERATE, max(64, 2 * self._room_for))
        copy = self._shared[bool(side)]
        copy = _logarithm(copy, log) if log else copy
        return shrunk(copy, side, shortest) if side else copy


def _finest(scene: Scene, room_for: int) -> Copy:
    """The image at full or half size, less channels that are constant."""
    units, (height, width) = units_of(scene), scene.shape
    halve = height * width > _WHOLE_UP_TO**2 and min(height, width) >= 4 * room_for
    shape = ((height + 1) // 2, (width + 1) // 2) if halve else (height, width)
    copy, varies = resampled(scene.pixels, scene.valid, shape, units), units.gain > 0
    return Copy(copy.pixels[..., varies], copy.valid) if varies.any() and not varies.all() else copy


def _mixed(copy: Copy, scene: Scene) -> Copy:
    """Scale channels that have no common unit, and keep at most `MOST_CHANNELS` components."""
    pixels, valid = copy
    own_units = scene.kind == "image" and scene.pixels.shape[2] not in (1, 3)
    many = pixels.shape[2] > MOST_CHANNELS
    if not (own_units or many) or not valid.any():
        return copy
    values = pixels[valid]
    sample = thinned(values, _SAMPLE_FOR_AXES)
    if own_units:
        # By spread, not range, or a bright flaw would shrink the one channel that shows it.
        scale = _CHANNEL_SPREAD / (values.std(axis=0) + 1e-6)
        pixels, sample = pixels * scale, sample * scale
    if many:
        pixels = pixels @ principal_axes(sample - sample.mean(axis=0), MOST_CHANNELS)[1]
    return Copy(pixels, valid)


def _logarithm(copy: Copy, offset: float) -> Copy:
    """Brightness above the darkest, on a scale where shadow counts as much as highlight."""
    pixels, valid = copy
    values = pixels.reshape(-1, pixels.shape[2]) if valid.all() else pixels[valid]
    values = values if values.size else np.zeros(1, np.float32)
    spread = float(thinned(values, _SAMPLE_FOR_SPREAD).std()) or 1.0
    pixels = np.maximum(pixels - values.min(), 0)
    # The 1 in log(1 + x) keeps the darkest noise from being magnified without bound.
    pixels /= np.float32(offset * spread)
    return Copy(np.log1p(pixels, out=pixels), valid)
