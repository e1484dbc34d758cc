"""Values such as −9999, which mean "no data" wherever they stand: in any band, in any frame."""

import math
from dataclasses import replace

import numpy as np

from embnorm_cli.files.raster import Plane
from embnorm_cli.files.stacks import movie_scene
from embnorm_cli.scene import Movie, Scene
from embnorm_cli.support.arrays import Array, Mask, odd, strips

_CUSTOMARY = (-999, -9999, -32767, -32768, -99999, -999999, -(2**31), 1 - 2**31)
# Any value of this size counts too, of either sign.
HUGE = 1e30
# The range of the data lies between these quantiles of about so many values.
_RANGE, _SAMPLE = (0.001, 0.999), 250_000


def is_customary(value: float) -> bool:
    """Whether programs write this value for "no data"."""
    return value in _CUSTOMARY or HUGE < abs(value) < math.inf


def sentinel_of(scene: Scene) -> float | None:
    """The scene's lowest or highest value, if that is customary and far outside the data."""
    first = scene.movie.frame(0) if scene.movie else scene.pixels
    if first.dtype.kind == "u":
        return None
    low, high, samples = math.inf, -math.inf, []
    total = scene.pixels.size * (scene.movie.length if scene.movie else 1)
    if scene.movie:
        pieces = (chunk[:, scene.valid] for chunk in scene.movie.chunks())
    else:
        pieces = (scene.pixels[rows][scene.valid[rows]] for rows in strips(scene.pixels))
    for values in (piece for piece in pieces if piece.size):
        low, high = min(low, float(values.min())), max(high, float(values.max()))
        samples.append(values.ravel()[:: odd(1 + total // _SAMPLE)].astype(float))
    for value in filter(is_customary, (low, high)):
        sample = np.concatenate(samples)
        if (data := sample[sample != value]).size:
            least, most = np.quantile(data, _RANGE, method="nearest")
            apart = max(least / 2 - value / 2, value / 2 - most / 2) > (most / 2 - least / 2) / 2
            if apart and max(abs(least), abs(most)) < math.sqrt(HUGE):
                return value
    return None


def without_sentinel(scene: Scene, value: float) -> Scene:
    """As the readers treat NaN: a band or frame of nothing else goes, and then each such pixel."""
    if scene.movie:
        return _movie_without(scene, scene.movie, value)
    dead = (matches(scene.pixels, value) | ~scene.valid[..., None]).all(axis=(0, 1))
    # A dead band becomes level and not absent, so that the number of bands stays that of the file.
    dead &= ~dead.all()

    def less(part: Scene, *_: slice) -> Scene:
        pixels = np.where(dead, 0, part.pixels) if dead.any() else part.pixels
        return replace(part, pixels=pixels, valid=part.valid & ~matches(pixels, value).any(axis=2))

    return scene.changed(less)


def matches(values: Array, value: float) -> Mask:
    """Where they are `value`, as their own type holds it."""
    with np.errstate(all="ignore"):
        held = values.dtype.type(value) if values.dtype.kind == "f" else np.float64(value)
    return np.asarray(values == held)


def _movie_without(scene: Scene, movie: Movie, value: float) -> Scene:
    def plane(time: int) -> Plane:
        frame = movie.frame(time)
        return Plane(frame[..., None], scene.valid & ~matches(frame, value))

    rest, kept = movie_scene(plane, movie.length), movie.kept.copy()
    assert rest.movie
    kept[kept] = rest.movie.kept
    return replace(rest, movie=replace(rest.movie, kept=kept), placement=scene.placement)
