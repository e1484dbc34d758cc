"""Tell a TIFF's images from its masks, overviews, thumbnails and a slide's label."""

import numpy as np
from PIL import Image
from tifffile import TiffPage, TiffPageSeries

from embnorm_cli.files.formats.tiff_pages import decode, require_small_page
from embnorm_cli.support.arrays import Floats

_SIDE_PICTURES = ("Label", "Macro", "Thumbnail", "Map")
# Kinds of tifffile series in which only a page's size suggests that it is a preview.
_PLAIN_KINDS = ("generic", "shaped", "uniform")
_LIKE, _COARSE_SIDE = 0.7, 32


def main_series(listed: list[TiffPageSeries], limit: float) -> list[TiffPageSeries]:
    """All series that are images of their own."""
    plain = [level for one in listed if one.kind in _PLAIN_KINDS for level in one.levels[1:]]
    images = [one for one in (*listed, *plain) if not one.keyframe.is_mask] or listed
    largest = max(images, key=lambda s: s.keyframe.imagewidth * s.keyframe.imagelength).keyframe

    def is_preview(series: TiffPageSeries) -> bool:
        page = series.keyframe
        scale = page.imagewidth / largest.imagewidth
        if scale >= 1:
            return False
        if page.is_reduced or page.is_subifd or series.name in _SIDE_PICTURES:
            return True
        if scale > 0.51 or abs(page.imagelength - scale * largest.imagelength) > 2:
            return False
        require_small_page(largest, limit)
        return series.kind not in _PLAIN_KINDS or _shows_the_same(page, largest)

    return [series for series in images if not is_preview(series)]


def _shows_the_same(small: TiffPage, large: TiffPage) -> bool:
    """A preview may have been averaged, or have taken every nth pixel."""
    preview = _grey(small, 1)
    step = round(large.imagewidth / small.imagewidth)
    whole, (height, width) = _grey(large, max(1, step // 4)), preview.shape
    coarse = min(width, _COARSE_SIDE), min(height, _COARSE_SIDE)
    pairs = [
        (_resized(preview, coarse), _resized(whole, coarse)),
        (preview, _resized(whole, (width, height))),
        (preview, _resized(_grey(large, step), (width, height))),
    ]
    with np.errstate(all="ignore"):
        likeness = [np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in pairs]
    return not np.ptp(preview) or any(value > _LIKE for value in likeness)


def _grey(page: TiffPage, step: int) -> Floats:
    pixels = np.moveaxis(decode(page), (page.axes.index("Y"), page.axes.index("X")), (0, 1))
    thinned = pixels[::step, ::step]
    values = np.real(thinned).reshape(*thinned.shape[:2], -1)
    return np.asarray(np.nan_to_num(values.mean(axis=2, dtype=np.float32)))


def _resized(grey: Floats, size: tuple[int, int]) -> Floats:
    return np.asarray(Image.fromarray(grey).resize(size, Image.Resampling.BOX))
