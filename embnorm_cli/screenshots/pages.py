"""A screenshot as a viewer shows it: in sRGB, in 8 bits, and with its opacity as content."""

from dataclasses import replace

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.files.colour import flattened, in_srgb
from embnorm_cli.scene import Scene
from embnorm_cli.screenshots.recipe import BASELINE_V1
from embnorm_cli.support.arrays import Array
from embnorm_cli.support.monitor import Monitor


def as_page(scene: Scene, monitor: Monitor) -> Scene:
    """With three channels. Pixels without data get the ground's colour, as transparent ones do."""
    scene = flattened(in_srgb(scene, monitor), BASELINE_V1.ground)
    return replace(scene, pixels=page_pixels(scene), valid=np.ones(scene.shape, bool))


def page_pixels(scene: Scene) -> Array:
    """Of a scene whose profile and opacity have been applied."""
    pixels = scene.pixels
    if scene.movie or pixels.shape[2] not in (1, 3):
        what = "several frames" if scene.movie else f"{pixels.shape[2]} channels"
        raise InputError(f"it has {what}, and compare takes one picture", "Save one as a PNG.")
    if pixels.dtype != np.uint8:
        values = np.where(scene.valid[..., None], pixels, 0)
        full = 1 if pixels.dtype.kind == "f" else 65535 if pixels.dtype == np.uint16 else 255
        if not 0 <= values.min() <= values.max() <= full:
            raise InputError(
                f"its values are not colours: they run from {values.min():g} to {values.max():g}",
                "Save it in 8 or 16 bits, or with floats from 0 to 1.",
            )
        pixels = np.rint(values * (255 / full)).astype(np.uint8)
    pixels = np.ascontiguousarray(np.broadcast_to(pixels, (*scene.shape, 3)))
    if not scene.valid.all():
        pixels = np.where(
            scene.valid[..., None], pixels, np.multiply(BASELINE_V1.ground, 255).astype("u1")
        )
    return pixels
