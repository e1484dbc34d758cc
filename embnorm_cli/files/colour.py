"""A picture as a screen shows it: in sRGB, and with its transparent pixels laid over a ground."""

import io
from dataclasses import replace

import numpy as np
from PIL import Image

from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array, Mask
from embnorm_cli.support.monitor import Monitor

# x and y of white, red, green and blue, by their code in H.273: sRGB, BT.2020 and Display P3.
PRIMARIES: dict[int, tuple[float, ...]] = {
    1: (0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06),
    9: (0.3127, 0.329, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    12: (0.3127, 0.329, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
}


def rgb_profile(points: tuple[float, ...], gamma: float | None = None) -> bytes:
    """An ICC profile, by default with sRGB's curve. It is empty if the numbers make no sense."""
    import imagecodecs

    levels = np.linspace(0, 1, 1024)
    srgb = np.where(levels > 0.04045, ((levels + 0.055) / 1.055) ** 2.4, levels / 12.92)
    curve = np.rint(65535 * (levels**gamma if gamma else srgb)).astype(np.uint16)
    try:
        return imagecodecs.cms_profile(
            "rgb", whitepoint=points[:2], primaries=points[2:], transferfunction=curve
        )
    except imagecodecs.CmsError:
        return b""


def in_srgb(scene: Scene, monitor: Monitor, instead: bytes | None = None) -> Scene:
    """The scene in sRGB, which is also what one without a profile is taken for.

    instead : the profile of another space to convert it to.
    """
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
        target = io.BytesIO(instead) if instead else ImageCms.createProfile("sRGB")
        shown = ImageCms.profileToProfile(picture, profile, target, outputMode="RGB")
    except (OSError, ImageCms.PyCMSError):
        monitor.warn("its colour profile cannot be applied, so its colours are taken for sRGB.")
        return scene
    # Only the change is taken over, so that 16 bits keep their fine levels.
    change = np.asarray(shown, np.int32) - coarse
    converted = np.clip(pixels + change * step, 0, 255 * step).astype(pixels.dtype)
    return replace(scene, pixels=converted, icc=None)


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
