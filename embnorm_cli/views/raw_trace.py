"""A movie's pixels as points: each is its time trace as recorded, as in the paper."""

from dataclasses import dataclass

import numpy as np

from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, strips
from embnorm_cli.views.frames import ViewOfTraces, movie_of, summed_frames
from embnorm_cli.views.sampling import Sampling, pixel_axis
from embnorm_cli.views.view import Source
from embnorm_cli.views.whitening import principal_axes


@dataclass(frozen=True, kw_only=True)
class RawTraceView(ViewOfTraces):
    """The traces' principal components, with no smoothing and no scaling."""

    def describe(self, source: Source) -> Sampling:
        traces = self._components(source.scene)
        rows, columns = (pixel_axis(length, 0.0) for length in source.scene.shape)
        return Sampling(rows, columns, source.scene.valid, lambda _: traces)

    def _components(self, scene: Scene) -> Floats:
        """When the table of frames is full, it is reduced to make room."""
        room = min(movie_of(scene).length, max(self.most_frames, 2 * self.dims))
        table = np.empty((room, np.count_nonzero(scene.valid)), np.float32)
        used = 0
        for frame in summed_frames(scene, scene.pixels[scene.valid].mean()):
            if used == room:
                used = _reduce(table, self.dims)
            values = frame[scene.valid]
            table[used] = values - values.mean(dtype=np.float64)
            used += 1
        if used > self.dims:
            used = _reduce(table[:used], self.dims)
        return np.ascontiguousarray(table[:used].T) / (np.abs(table[:used]).max() or 1)


def _reduce(table: Floats, dims: int) -> int:
    """Put the leading components of the rows of `table` into its first `dims` rows."""
    axes = principal_axes(table.T, dims)[1]
    for pixels in strips(table.T):
        table[:dims, pixels] = axes.T @ table[:, pixels]
    return dims
