"""Small pictures of an image and its heat, for the HTML page."""

import io
from dataclasses import dataclass

import numpy as np
from PIL import Image

from embnorm_cli.pictures.display import display_image
from embnorm_cli.presets.preset import Glow
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats

SIDE = 208


@dataclass(frozen=True)
class Thumbnails:
    """For the HTML page: the image as a JPEG, and its log heat as a greyscale PNG.

    low, high : the heat at the grey levels 1 and 255. Level 0 is a pixel left out.
    full_glow : the preset's.
    """

    image: bytes
    heat: bytes
    low: float
    high: float
    full_glow: float


def thumbnails(scene: Scene, heatmap: Floats, glow: Glow) -> Thumbnails:
    """Shrink both. The heat keeps each block's maximum, so a small flaw stays visible."""
    height, width = scene.shape
    image = Image.fromarray(display_image(scene, max(1, max(height, width) // (4 * SIDE))))
    image.thumbnail((SIDE, SIDE))
    heat = heatmap
    for axis, count in enumerate((image.height, image.width)):
        starts = np.arange(count) * heatmap.shape[axis] // count
        heat = np.fmax.reduceat(heat, starts, axis=axis)
    high = max(float(np.nanmax(heat)), 1e-30)
    low = min(max(float(np.nanmedian(heatmap)), high * 1e-12), high / 2)
    levels = 1 + 254 * np.log(np.maximum(heat, low) / low) / np.log(high / low)
    picture, map_ = io.BytesIO(), io.BytesIO()
    image.save(picture, "JPEG", quality=70)
    Image.fromarray(np.nan_to_num(levels).round().astype(np.uint8)).save(map_, "PNG")
    return Thumbnails(picture.getvalue(), map_.getvalue(), low, high, glow.full)
