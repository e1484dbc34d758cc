"""Read the plain formats through Pillow, and make up for what it gets wrong in each."""

import io
import re
import struct
from pathlib import Path

import numpy as np
from PIL import Image

from embnorm_cli.files.raster import Opening, Plane, Raster, exif_orientation, picture, require_size
from embnorm_cli.files.signatures import damaged
from embnorm_cli.scene import Placement

_FORMATS = ("JPEG", "BMP", "WEBP", "GIF", "PNG", "PPM", "AVIF", "JPEG2000")
_NETPBM_HEADER = re.compile(rb"\s*P([2356])" + rb"(?:\s|#[^\r\n]*+)++(\d+)" * 3 + rb"\s")
_BIT_FIELDS, _BMP_HEADER_WITH_ALPHA = 3, 56


def open_file(path: Path | io.BytesIO, opening: Opening) -> Raster:
    """An animation is a stack of frames."""
    # Our own limit stands in for Pillow's, which refuses ordinary mosaics.
    Image.MAX_IMAGE_PIXELS = None
    image = opening.cleanup.enter_context(Image.open(path, formats=_FORMATS))
    require_size(image.height, image.width, 1, opening.limit)
    # A phone's JPEG may carry previews and gain maps, which are not frames.
    frames = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
    # An animated PNG may start with a picture for viewers that do not animate.
    skipped = int(bool(image.info.get("default_image")) and frames > 1)

    def read(time: int, depth: int) -> Plane:
        image.seek(time + skipped)
        require_size(image.height, image.width, 1, opening.limit)
        if opening.indices and image.mode == "P":
            return picture(np.asarray(image))
        if image.has_transparency_data:
            return picture(np.asarray(image.convert("RGBA")))
        plain = frames == 1 and image.mode in ("L", "RGB", "I", "I;16", "F")
        return picture(np.asarray(image if plain else image.convert("RGB")))

    across, down = image.info.get("dpi", (0, 0))
    placement = Placement(resolution=(float(across), float(down)), resolution_unit=2)
    orientation = exif_orientation(image.info.get("exif", b""))
    # Pillow has turned CMYK into RGB already, without its profile.
    icc = None if image.mode == "CMYK" else image.info.get("icc_profile") or None
    step = float(np.mean(getattr(image, "quantization", {}).get(0, 0)))
    return Raster(read, frames - skipped, 1, placement, orientation, icc=icc, jpeg_step=step)


class _WholeGif(io.BytesIO):
    """Pillow takes a GIF that was cut between two frames for a shorter one."""

    def read(self, size: int | None = -1) -> bytes:
        if not (data := super().read(size)) and size:
            raise damaged("it ends before its last block")
        return data


def open_gif(path: Path, opening: Opening) -> Raster:
    """Counting the frames reads the file up to its last block."""
    return open_file(_WholeGif(path.read_bytes()), opening)


def open_bmp(path: Path, opening: Opening) -> Raster:
    """Pillow knows only the usual orders of bit fields."""
    try:
        return open_file(path, opening)
    except OSError:
        data = path.read_bytes()
        start, header, width, height, _, bits, packing = struct.unpack_from("<IIiiHHI", data, 10)
        if packing != _BIT_FIELDS or bits not in (16, 32):
            raise
    require_size(abs(height), width, 1, opening.limit)
    size, stride = bits // 8, (width * bits + 31) // 32 * 4
    words = np.ndarray((abs(height), width), f"<u{size}", data, start, (stride, size))
    masks = struct.unpack_from("<4I" if header >= _BMP_HEADER_WITH_ALPHA else "<3I", data, 54)
    masks = masks if masks[-1] else masks[:3]
    shares = np.dstack([(words & mask) / np.float32(mask or 1) for mask in masks])
    pixels = np.rint(255 * shares).astype(np.uint8)[:: -1 if height > 0 else 1]
    return Raster(lambda time, depth: picture(pixels))


def open_netpbm(path: Path, opening: Opening) -> Raster:
    """Pillow would cut 16-bit colour to 8 bits. Images that follow each other are frames."""
    data = path.read_bytes()
    if data[:2] in (b"P1", b"P4"):  # One bit a pixel.
        return open_file(path, opening)
    header = _NETPBM_HEADER.match(data)
    if header is None:
        raise damaged("its header is incomplete")
    form, width, height, brightest = map(int, header.groups())
    channels = 3 if form in (3, 6) else 1
    require_size(height, width, channels, opening.limit)
    count, frames = height * width * channels, []
    if form in (2, 3):
        words = re.sub(rb"#[^\r\n]*", b"", data[header.end() :]).split()
        frames.append(np.array(words[:count]).astype(np.uint16))
    else:
        dtype = np.dtype(">u2" if brightest > 255 else "u1")
        while header is not None:
            if header.groups()[:3] != tuple(b"%d" % n for n in (form, width, height)) and frames:
                raise damaged("its images differ in size")
            frames.append(np.frombuffer(data, dtype, count, header.end()))
            header = _NETPBM_HEADER.match(data, header.end() + count * dtype.itemsize)
    return Raster(lambda time, _: Plane(frames[time].reshape(height, width, -1)), len(frames))
