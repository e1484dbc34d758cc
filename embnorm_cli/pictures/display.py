"""Any scene as 8-bit colour."""

import numpy as np

from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array, strips

_LEFT_OUT = (40, 44, 60)


def display_image(scene: Scene, step: int = 1) -> Array:
    """Every `step`-th pixel as 8-bit RGB. Data that are not 8-bit are stretched to fit."""
    pixels, valid = scene.pixels[::step, ::step], scene.valid[::step, ::step]
    channels = pixels.shape[2]
    if channels not in (1, 3):
        # Thirds of the bands, the last as red, as wavelengths usually rise.
        thirds = np.array_split(pixels, min(channels, 3), axis=2)[::-1]
        with np.errstate(all="ignore"):
            pixels = np.dstack([third.mean(axis=2) for third in (*thirds, thirds[-1])[:3]])
    shown = np.empty((*valid.shape, 3), np.uint8)
    if pixels.dtype == np.uint8:
        shown[:] = pixels
    else:
        sparse = max(1, int(np.sqrt(valid.sum() / 1e5)))
        sample = pixels[::sparse, ::sparse][valid[::sparse, ::sparse]]
        sample = (sample if sample.size else pixels[valid]).astype(np.float64)
        axis = None if channels <= 3 else 0
        low, high = np.percentile(sample, (0.2, 99.8), axis=axis) if sample.size else (0, 1)
        for rows in strips(shown):
            with np.errstate(all="ignore"):
                scaled = np.nan_to_num((pixels[rows] - low) / (high - low), nan=0.5)
            shown[rows] = np.clip(scaled, 0, 1) * 255
    shown[~valid] = _LEFT_OUT
    return shown
