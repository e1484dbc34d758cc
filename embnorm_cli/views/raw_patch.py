"""Grey patches of the image itself as points, as in the paper."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats
from embnorm_cli.views.holes import whole_windows
from embnorm_cli.views.resampling import Copy
from embnorm_cli.views.sampling import Axis, Sampling, Sheet
from embnorm_cli.views.units import units_of
from embnorm_cli.views.view import Footprint, Source, ViewOfPatches


@dataclass(frozen=True, kw_only=True)
class RawPatchView(ViewOfPatches):
    """The patches start at the top left corner. luma : the weights of red, green and blue."""

    luma: tuple[float, float, float] = (0.2125, 0.7154, 0.0721)

    def describe(self, source: Source) -> Sampling:
        scene, size, stride = source.scene, self.patch_size, self.stride or 1
        self.require_room(scene)
        units = units_of(scene)
        # Back to the channels' own proportions, which `units` evens out.
        ranges = np.divide(1, units.gain, out=np.zeros(len(units.gain)), where=units.gain > 0)
        weights = ranges / (ranges.max() or 1) * (np.array(self.luma) if len(ranges) == 3 else 1)
        grey = units.apply(scene.pixels, scene.valid) @ weights.astype(np.float32)
        pixels, usable = whole_windows(Copy(grey, scene.valid), size)
        windows = sliding_window_view(pixels, (size, size))[::stride, ::stride]
        valid = usable[::stride, ::stride]

        def points(sheet: Sheet) -> Floats:
            return np.asarray(windows[sheet][valid[sheet]].reshape(-1, size**2))

        rows, columns = (Axis(np.arange(n) * stride + (size - 1) / 2, size, 0) for n in valid.shape)
        return Sampling(rows, columns, valid, points, self.points)

    def footprint(self, scene: Scene) -> Footprint:
        return Footprint(scene.valid.size / (self.stride or 1) ** 2, self.patch_size**2)

    def name(self, sampling: Sampling) -> str:
        return f"patches, {sampling.rows.size:.0f} px"
