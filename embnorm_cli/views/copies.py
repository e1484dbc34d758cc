"""The copy of a picture that a view looks at: its size, its channels and its brightness."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from embnorm_cli.scene import MOST_CHANNELS
from embnorm_cli.support.arrays import Floats, joined, thinned
from embnorm_cli.views.axes import Axes, restored, stored
from embnorm_cli.views.resampling import Copy, resampled, shrunk
from embnorm_cli.views.units import Units, units_of
from embnorm_cli.views.view import Source
from embnorm_cli.views.whitening import principal_axes

_SAMPLE_FOR_AXES, _SAMPLE_FOR_SPREAD = 20_000, 100_000


class Channels(NamedTuple):
    """A factor for each channel, then the axes to project them on. Empty if not needed."""

    scale: Floats
    axes: Floats

    def apply(self, copy: Copy) -> Copy:
        pixels = copy.pixels * self.scale if self.scale.size else copy.pixels
        return Copy(pixels @ self.axes if self.axes.size else pixels, copy.valid)


class Logarithm(NamedTuple):
    """Brightness above `darkest`, on a scale where shadow counts as much as highlight.

    offset : keeps the darkest noise from being magnified without bound.
    """

    darkest: Floats
    offset: Floats

    def apply(self, copy: Copy) -> Copy:
        pixels = np.maximum(copy.pixels - self.darkest, 0)
        pixels /= self.offset
        return Copy(np.log1p(pixels, out=pixels), copy.valid)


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

    def fit(self, sources: Sequence[Source]) -> Axes:
        """The units, the mix of channels and the logarithm's offset."""
        scenes = [source.scene for source in sources]
        together = tuple(sources[1:])
        units = sources[0].once(("units", together), lambda: units_of(scenes))
        own_units = scenes[0].kind == "image" and len(units.gain) not in (1, 3)
        channels = self._channels([self._finest(source, units) for source in sources], own_units)
        if not self.log:
            return stored(units, channels)
        values = _valid_values([self._start(source, units, channels) for source in sources])
        values = values if values.size else np.zeros(1, np.float32)
        spread = float(thinned(values, _SAMPLE_FOR_SPREAD).std()) or 1.0
        return stored(units, channels, Logarithm(values.min(), np.array(self.log * spread, "f4")))

    def copy(self, source: Source, axes: Axes, shortest: int) -> Copy:
        """The copy on fitted `axes`. No edge is shrunk below `shortest`."""
        copy = self._start(source, restored(Units, axes), restored(Channels, axes))
        if self.log:
            copy = restored(Logarithm, axes).apply(copy)
        return shrunk(copy, self.side, shortest) if self.side else copy

    def _finest(self, source: Source, units: Units) -> Copy:
        """The image at full or half size, less channels that are constant."""
        scene, (height, width) = source.scene, source.scene.shape
        halve = height * width > self.whole_up_to**2 and min(height, width) >= 4 * self.room_for
        shape = ((height + 1) // 2, (width + 1) // 2) if halve else (height, width)

        def make() -> Copy:
            copy, varies = resampled(scene.pixels, scene.valid, shape, units), units.gain > 0
            dropping = varies.any() and not varies.all()
            return Copy(copy.pixels[..., varies], copy.valid) if dropping else copy

        return source.once(("finest", shape, _identity(units)), make)

    def _start(self, source: Source, units: Units, channels: Channels) -> Copy:
        """The finest or the moderate copy, with its channels mixed."""
        finest = self._finest(source, units)
        key = (finest.valid.shape, _identity(units), _identity(channels))
        mixed = source.once(("mixed", key), lambda: channels.apply(finest))
        if not self.side:
            return mixed
        size = self.moderate, max(64, 2 * self.room_for)
        return source.once(("moderate", key, size), lambda: shrunk(mixed, *size))

    def _channels(self, copies: Sequence[Copy], own_units: bool) -> Channels:
        scale = axes = np.empty(0, np.float32)
        many = copies[0].pixels.shape[2] > MOST_CHANNELS
        if (own_units or many) and (values := joined([p[valid] for p, valid in copies])).size:
            sample = thinned(values, _SAMPLE_FOR_AXES)
            if own_units:
                # By spread, not range, or a bright flaw would shrink the one channel that shows it.
                scale = self.channel_spread / (values.std(axis=0) + 1e-6)
                sample = sample * scale
            if many:
                axes = principal_axes(sample - sample.mean(axis=0), MOST_CHANNELS)[1]
        return Channels(scale, axes)


def _valid_values(copies: Sequence[Copy]) -> Floats:
    """(n, channels)."""
    return joined(
        [
            pixels.reshape(-1, pixels.shape[2]) if valid.all() else pixels[valid]
            for pixels, valid in copies
        ]
    )


def _identity(step: tuple[Floats, ...]) -> tuple[bytes, ...]:
    return tuple(array.tobytes() for array in step)
