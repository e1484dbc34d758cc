"""Any scene as 8-bit colour."""

import numpy as np

from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array, strips

LEFT_OUT = (40, 44, 60)


def display_image(scene: Scene, step: int = 1, *, limits: Array | None = None) -> Array:
    """Every `step`-th pixel as 8-bit RGB.

    Data that are not 8-bit are stretched to fit, or to `limits`: for a part of a scene, the
    `display_range` of the whole.
    """
    pixels, valid = _three_or_one(scene.pixels[::step, ::step]), scene.valid[::step, ::step]
    shown = np.empty((*valid.shape, 3), np.uint8)
    if pixels.dtype == np.uint8:
        shown[:] = pixels
    else:
        low, high = display_range(scene) if limits is None else limits
        for rows in strips(shown):
            with np.errstate(all="ignore"):
                scaled = np.nan_to_num((pixels[rows] - low) / (high - low), nan=0.5)
            shown[rows] = np.clip(scaled, 0, 1) * 255
    shown[~valid] = LEFT_OUT
    return shown


def _three_or_one(pixels: Array) -> Array:
    if pixels.shape[2] in (1, 3):
        return pixels
    # Thirds of the bands, the last as red, as wavelengths usually rise.
    thirds = np.array_split(pixels, min(pixels.shape[2], 3), axis=2)[::-1]
    with np.errstate(all="ignore"):
        return np.dstack([third.mean(axis=2) for third in (*thirds, thirds[-1])[:3]])


def display_range(scene: Scene) -> Array:
    """The values that show as black and as white."""
    if scene.pixels.dtype == np.uint8 and scene.pixels.shape[2] in (1, 3):
        return np.array([0, 255])
    step = max(1, int(np.sqrt(np.count_nonzero(scene.valid) / 1e5)))
    sample = scene.pixels[::step, ::step][scene.valid[::step, ::step]]
    sample = _three_or_one((sample if sample.size else scene.pixels[scene.valid])[None])[0]
    axis = None if scene.pixels.shape[2] <= 3 else 0
    return (
        np.percentile(sample.astype(float), (0.2, 99.8), axis=axis) if sample.size else np.arange(2)
    )
