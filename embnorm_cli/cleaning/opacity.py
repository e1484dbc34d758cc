"""Make opacity part of the picture, by laying the picture on a plain ground."""

from dataclasses import replace

import numpy as np

from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array, Mask


def flattened(scene: Scene, ground: tuple[float, float, float]) -> Scene:
    """The scene on `ground`, whose colour is given from 0 to 1. It keeps its `alpha`.

    Transparent pixels are then valid. Few pictures have the ground's colour, so they show.
    """
    if (alpha := scene.alpha) is None:
        return scene
    pixels = scene.pixels
    if pixels.shape[2] in (2, 4) and np.array_equal(pixels[..., -1], alpha):
        pixels = pixels[..., :-1]  # The reader took so soft an alpha for data.
    opacity, under = (alpha / np.float32(_full(alpha)))[..., None], np.array(ground, np.float32)
    under = _full(pixels) * (under if pixels.shape[2] in (1, 3) else under[:1])
    mixed = under + np.where(opacity > 0, pixels - under, 0) * opacity
    mixed = np.rint(mixed) if pixels.dtype.kind in "iu" else mixed
    return replace(scene, pixels=mixed.astype(pixels.dtype), valid=scene.valid | see_through(scene))


def see_through(scene: Scene) -> Mask:
    """The pixels that are less than opaque."""
    if scene.alpha is None:
        return np.zeros(scene.shape, bool)
    return np.asarray(scene.alpha < _full(scene.alpha))


def _full(values: Array) -> float:
    if values.dtype.kind in "iu":
        return float(np.iinfo(values.dtype).max)
    return max(float(np.nanmax(values)), 1)
