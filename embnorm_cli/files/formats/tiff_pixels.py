"""What a TIFF's stored numbers mean: palette, ink, alpha and nodata."""

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffPage

from embnorm_cli.files.raster import Plane, split_alpha, valid_in_all
from embnorm_cli.support.arrays import Array, Mask

NODATA = 42113


def interpret(stored: Array, page: TiffPage, *, indices: bool = False) -> Plane:
    """The plane that a viewer shows for `stored` (rows, columns, channels)."""
    pixels, valid = without_nodata(stored, page.tags.valueof(NODATA))
    alpha = None
    alphas = [
        i
        for i, meaning in enumerate(page.extrasamples, -len(page.extrasamples))
        if meaning in (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
    ]
    if alphas and pixels.shape[2] == page.samplesperpixel > 1:
        premultiplied = page.extrasamples[alphas[0]] == EXTRASAMPLE.ASSOCALPHA
        pixels, visible, alpha = split_alpha(
            pixels, alphas[0], premultiplied=premultiplied, doubtful=True
        )
        valid = valid_in_all(valid, visible)

    # ImageJ keeps a display table beside what are measured values, not indices.
    indexed = page.photometric == PHOTOMETRIC.PALETTE and not page.parent.is_imagej
    if indices and (indexed or page.parent.is_imagej):
        return Plane(pixels, valid)
    if indexed and page.colormap is not None and pixels.shape[2] == 1:
        pixels = page.colormap.T[pixels[..., 0].astype(np.uint16)]
    elif page.photometric == PHOTOMETRIC.MINISWHITE:
        pixels = -pixels if pixels.dtype.kind in "fc" else ~pixels
    elif page.photometric == PHOTOMETRIC.SEPARATED and pixels.shape[2] == 4:
        full = np.iinfo(pixels.dtype).max if pixels.dtype.kind in "iu" else 1
        paper = 1 - pixels.astype(np.float32) / full
        pixels = paper[..., :3] * paper[..., 3:]
    elif page.photometric == PHOTOMETRIC.CIELAB and pixels.dtype.kind == "u":
        signed = pixels.view(pixels.dtype.str.replace("u", "i"))
        pixels = np.dstack([pixels[..., :1], signed[..., 1:]])
    return Plane(pixels, valid, alpha)


def without_nodata(pixels: Array, text: object) -> tuple[Array, Mask | None]:
    """The pixels less any dead band, and where they hold data if `text` names a nodata value."""
    try:
        nodata = float(str(text).strip("\0 ").replace(",", "."))
    except ValueError:
        return pixels, None
    if pixels.dtype.kind == "f":
        # The text is often rounded, so it matches only in the pixels' own type, and
        # the type's extreme may be written with as few as six digits.
        extreme = float(np.finfo(pixels.dtype).max)
        with np.errstate(over="ignore"):
            missing = pixels == pixels.dtype.type(nodata)
        if abs(abs(nodata) / extreme - 1) < 1e-5:
            missing |= pixels == pixels.dtype.type(np.copysign(extreme, nodata))
    else:
        missing = pixels == np.float64(nodata)
    # 0 and 255 are ordinary values in one channel, so they mean nodata only if all have them.
    if nodata in (0, 255):
        return pixels, ~missing.all(axis=2)
    dead = missing.all(axis=(0, 1))
    if dead.any() and not dead.all():
        pixels, missing = pixels[..., ~dead], missing[..., ~dead]
    return pixels, ~missing.any(axis=2)
