"""The copy of a picture that a view looks at: its size, its channels and its brightness."""

from dataclasses import dataclass

import numpy as np

from embnorm_cli.image.views.resampling import Copy, resampled, shrunk, units_of
from embnorm_cli.image.views.view import Source
from embnorm_cli.image.views.whitening import principal_axes
from embnorm_cli.scene import MOST_CHANNELS, Scene
from embnorm_cli.support.arrays import thinned

_SAMPLE_FOR_AXES, _SAMPLE_FOR_SPREAD = 20_000, 100_000


@dataclass(frozen=True, kw_only=True)
class Copier:
    """How a view gets its copy. Views that agree on a step share its result.

    side : the copy has about side² pixels. None is the finest copy.
    log : if not 0, use log(brightness above the darkest + this many standard deviations).
    whole_up_to : the finest copy is the image up to this side squared, and half its size above.
    moderate : smaller copies are made from one of this side squared.
    room_for : no copy gets too narrow for patches of this size.
    channel_spread : what channels that have no common unit are each scaled to.
    """

    side: int | None = None
    log: float = 0
    whole_up_to: int = 448
    moderate: int = 640
    room_for: int = 8
    channel_spread: float = 0.2

    def copy(self, source: Source, shortest: int) -> Copy:
        """The copy of the source's scene. No edge is shrunk below `shortest`."""
        copy = self._start(source)
        if self.log:
            copy = self._logarithm(copy)
        return shrunk(copy, self.side, shortest) if self.side else copy

    def _start(self, source: Source) -> Copy:
        """The finest or the moderate copy, with its channels mixed."""
        finest = self._finest(source)
        key = (finest.valid.shape, self.channel_spread)
        mixed = source.once(("mixed", key), lambda: self._mixed(finest, source.scene))
        if not self.side:
            return mixed
        size = self.moderate, max(64, 2 * self.room_for)
        return source.once(("moderate", key, size), lambda: shrunk(mixed, *size))

    def _finest(self, source: Source) -> Copy:
        """The image at full or half size, less channels that are constant."""
        scene, (height, width) = source.scene, source.scene.shape
        units = source.once("units", lambda: units_of(scene))
        halve = height * width > self.whole_up_to**2 and min(height, width) >= 4 * self.room_for
        shape = ((height + 1) // 2, (width + 1) // 2) if halve else (height, width)

        def make() -> Copy:
            copy, varies = resampled(scene.pixels, scene.valid, shape, units), units.gain > 0
            dropping = varies.any() and not varies.all()
            return Copy(copy.pixels[..., varies], copy.valid) if dropping else copy

        return source.once(("finest", shape), make)

    def _mixed(self, copy: Copy, scene: Scene) -> Copy:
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
            scale = self.channel_spread / (values.std(axis=0) + 1e-6)
            pixels, sample = pixels * scale, sample * scale
        if many:
            pixels = pixels @ principal_axes(sample - sample.mean(axis=0), MOST_CHANNELS)[1]
        return Copy(pixels, valid)

    def _logarithm(self, copy: Copy) -> Copy:
        """Brightness above the darkest, on a scale where shadow counts as much as highlight."""
        pixels, valid = copy
        values = pixels.reshape(-1, pixels.shape[2]) if valid.all() else pixels[valid]
        values = values if values.size else np.zeros(1, np.float32)
        spread = float(thinned(values, _SAMPLE_FOR_SPREAD).std()) or 1.0
        pixels = np.maximum(pixels - values.min(), 0)
        # The 1 in log(1 + x) keeps the darkest noise from being magnified without bound.
        pixels /= np.float32(self.log * spread)
        return Copy(np.log1p(pixels, out=pixels), valid)
