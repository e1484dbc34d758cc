"""Small pictures of an image and its heat, for the HTML page."""

import io

import numpy as np
from PIL import Image

from embnorm_cli.arrays import Floats
from embnorm_cli.reports.overlay import display_image
from embnorm_cli.reports.record import Thumbnails
from embnorm_cli.scene import Scene

SIDE = 208


def thumbnails(scene: Scene, heatmap: Floats) -> Thumbnails:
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
    return Thumbnails(picture.getvalue(), map_.getvalue(), low, high)
