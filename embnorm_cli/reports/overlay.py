"""The picture for a person: the image, its heat and the outlined regions."""

import numpy as np

from embnorm_cli.arrays import Array, Floats, Integers, strips
from embnorm_cli.presets import GLOW
from embnorm_cli.scene import Scene

_HEAT_COLOURS = np.array([[190, 20, 40], [255, 70, 0], [255, 230, 60]])
_OUTLINE = np.array([0, 255, 255], np.float32)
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


def overlay(scene: Scene, heat: Floats, labels: Integers, gate: float | None) -> Array:
    """8-bit RGB. `heat` is 1 where ordinary, and `gate` is a threshold on that scale.

    The glow has a fixed scale, not this image's range, so a clean image stays dark.
    """
    shown = display_image(scene)
    low, high = GLOW[scene.kind] if gate is None else (max(gate / 2, gate**0.5), gate * 4)
    low = min(low, high / 4)
    for rows in strips(shown):
        hot = heat[rows] > low
        level = np.minimum(np.log(heat[rows][hot] / low) / np.log(high / low), 1)
        colour = np.column_stack([np.interp(level, (0, 0.5, 1), c) for c in _HEAT_COLOURS.T])
        cover = 0.6 * np.minimum(2 * level, 1)[:, None]
        shown[rows][hot] = shown[rows][hot] * (1 - cover) + colour * cover

    # A quantile outlines something in every image. Weak regions get a faint line.
    rows_in, columns_in = np.nonzero(labels)
    owner = labels[rows_in, columns_in]
    peak = np.zeros(int(labels.max()) + 1)
    np.maximum.at(peak, owner, heat[rows_in, columns_in])
    edge = np.zeros(len(owner), bool)
    reach = 1 + max(labels.shape) // 1200
    for down, across in ((-reach, 0), (reach, 0), (0, -reach), (0, reach)):
        row, column = rows_in + down, columns_in + across
        outside = (row < 0) | (column < 0) | (row >= labels.shape[0]) | (column >= labels.shape[1])
        edge |= outside | (labels[row % labels.shape[0], column % labels.shape[1]] != owner)
    cover = np.where(peak > low, 1, 0.25)[owner[edge], None]
    line = rows_in[edge], columns_in[edge]
    shown[line] = shown[line] * (1 - cover) + _OUTLINE * cover
    return shown
