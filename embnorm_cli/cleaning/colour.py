"""Apply a picture's colour profile."""

import io
from dataclasses import replace

import numpy as np
from PIL import Image

from embnorm_cli.scene import Scene
from embnorm_cli.support.monitor import Monitor


def in_srgb(scene: Scene, monitor: Monitor) -> Scene:
    """The scene in sRGB, which is also what one without a profile is taken for."""
    pixels = scene.pixels
    if scene.icc is None or pixels.dtype.kind != "u" or pixels.shape[2] not in (1, 3):
        return scene
    from PIL import ImageCms

    # LittleCMS, as Pillow offers it, works in 8 bits.
    step = np.iinfo(pixels.dtype).max // 255
    coarse = np.ascontiguousarray(np.broadcast_to(pixels // step, (*scene.shape, 3)), np.uint8)
    try:
        profile = ImageCms.ImageCmsProfile(io.BytesIO(scene.icc))
        is_grey = profile.profile.xcolor_space.strip() == "GRAY"
        picture = Image.fromarray(coarse[..., 0] if is_grey else coarse)
        shown = ImageCms.profileToProfile(
            picture, profile, ImageCms.createProfile("sRGB"), outputMode="RGB"
        )
    except (OSError, ImageCms.PyCMSError):
        monitor.warn("its colour profile cannot be applied, so its colours are taken for sRGB.")
        return scene
    # Only the change is taken over, so that 16 bits keep their fine levels.
    change = np.asarray(shown, np.int32) - coarse
    converted = np.clip(pixels + change * step, 0, 255 * step).astype(pixels.dtype)
    return replace(scene, pixels=converted, icc=None)
