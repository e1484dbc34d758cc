"""Read JPEG, BMP, WebP, GIF, AVIF and animations through Pillow."""

from pathlib import Path

import numpy as np
from PIL import Image

from embnorm_cli.files.raster import (
    Opening,
    Plane,
    Raster,
    damaged,
    exif_orientation,
    require_size,
    split_alpha,
    upright,
    usable_resolution,
)
from embnorm_cli.scene import Placement

_FORMATS = ("JPEG", "BMP", "WEBP", "GIF", "PNG", "PPM", "AVIF", "JPEG2000")


def open_file(path: Path, opening: Opening) -> Raster:
    # Our own limit stands in for Pillow's, which refuses ordinary mosaics.
    Image.MAX_IMAGE_PIXELS = None
    image = opening.cleanup.enter_context(Image.open(path, formats=_FORMATS))
    require_size(image.height, image.width, 1, opening.limit)
    if image.format == "GIF" and not _reaches_trailer(path.read_bytes()):
        raise damaged("it ends before its last block")
    # A phone's JPEG may carry previews and gain maps, which are not frames.
    frames = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
    # An animated PNG may start with a picture for viewers that do not animate.
    skipped = int(bool(image.info.get("default_image")) and frames > 1)
    orientation = exif_orientation(image.info.get("exif", b""))

    def read(time: int, depth: int) -> Plane:
        image.seek(time + skipped)
        require_size(image.height, image.width, 1, opening.limit)
        if opening.indices and image.mode == "P":
            return Plane(upright(np.asarray(image)[..., None], orientation))
        if image.has_transparency_data:
            return split_alpha(upright(np.asarray(image.convert("RGBA")), orientation))
        plain = frames == 1 and image.mode in ("L", "RGB", "I", "I;16", "F")
        pixels = np.asarray(image if plain else image.convert("RGB"))
        return Plane(upright(np.atleast_3d(pixels), orientation))

    across, down = image.info.get("dpi", (0, 0))
    resolution = usable_resolution(float(across), float(down), orientation)
    placement = Placement(resolution=resolution, resolution_unit=2)
    # Pillow has turned CMYK into RGB already, without its profile.
    icc = None if image.mode == "CMYK" else image.info.get("icc_profile") or None
    step = float(np.mean(getattr(image, "quantization", {}).get(0, 0)))
    return Raster(
        read, frames - skipped, 1, placement, orientation=orientation, icc=icc, jpeg_step=step
    )


def _reaches_trailer(gif: bytes) -> bool:
    """Pillow takes a GIF that was cut between two frames for a shorter one."""

    def palette_bytes(flags: int) -> int:
        return 3 * (2 << (flags & 7)) if flags & 128 else 0

    try:
        at = 13 + palette_bytes(gif[10])
        while (block := chr(gif[at])) != ";":
            if block not in "!,":  # Padding.
                at += 1
                continue
            at += 2 if block == "!" else 11 + palette_bytes(gif[at + 9])
            while gif[at]:
                at += gif[at] + 1
            at += 1
    except IndexError:
        return False
    return True
