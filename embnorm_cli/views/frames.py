"""What the views of a movie share. Frames are streamed, never all held."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.scene import Movie, Scene
from embnorm_cli.support.arrays import Floats
from embnorm_cli.views.sampling import Sampling
from embnorm_cli.views.view import Footprint, View


@dataclass(frozen=True, kw_only=True)
class ViewOfTraces(View):
    """Each valid pixel is a point, given by `dims` components of its time trace.

    most_frames : no more than this many frames, or sums of frames, are held at once.
    """

    dims: int
    most_frames: int = 1000

    def footprint(self, scene: Scene) -> Footprint:
        frames = min(movie_of(scene).length, self.most_frames)
        return Footprint(scene.valid.size, self.dims, 4 * scene.valid.size * frames)

    def name(self, sampling: Sampling) -> str:
        return "time traces"


def movie_of(scene: Scene) -> Movie:
    """The frames of `scene`, unless they are too small to be frames."""
    if scene.movie is None or min(scene.shape) < 8:
        height, width = scene.shape
        raise InputError(
            f"its frames of {width}x{height} are too small for a movie. If the last axis holds "
            "bands, save the file with axes that say so, or as .npy for --stack bands."
        )
    return scene.movie


def summed_frames(scene: Scene, offset: Floats, group: int = 1) -> Iterator[Floats]:
    """Sums of `group` frames less `offset`, in a unit that suits float32; 0 where not valid."""
    movie = movie_of(scene)
    unit = float(np.abs(scene.pixels[scene.valid]).max()) or 1.0
    frames = (frame for chunk in movie.chunks() for frame in chunk)
    for start in range(0, movie.length, group):
        count = min(group, movie.length - start)
        total = np.zeros(scene.shape)
        with np.errstate(all="ignore"):
            for frame in islice(frames, count):
                total += frame
            total -= count * offset
            total /= unit
            centred = total.clip(-1e15, 1e15, out=total).astype(np.float32)
        centred[~scene.valid] = 0
        yield centred
