"""Find the images in a TIFF and their axes, and tell them from masks and previews."""

import math
from functools import lru_cache
from itertools import accumulate
from operator import mul
from pathlib import Path

import numpy as np
from PIL import Image
from tifffile import COMPRESSION, PHOTOMETRIC, TiffFile, TiffFrame, TiffPage, TiffPageSeries

from embnorm_cli.errors import InputError
from embnorm_cli.files.formats.tiff import layouts, pages
from embnorm_cli.files.raster import STREAMED_ABOVE, Opening, Plane, Raster, Rows, require_size
from embnorm_cli.files.signatures import damaged
from embnorm_cli.scene import MOST_CHANNELS
from embnorm_cli.support.arrays import Array, Mask, joined

# What tifffile's axes stand for. Any other is depth.
_ROLES = dict(zip("YXSCETIQ", "yxcccttt", strict=True))
_SPARSE = "some of its tiles or strips were never written, and were left out."
_SIDE_PICTURES = ("Label", "Macro", "Thumbnail", "Map")
# Kinds of tifffile series in which only a page's size suggests that it is a preview.
_PLAIN_KINDS = ("generic", "shaped", "uniform")
_LIKE, _COARSE_SIDE = 0.7, 32


class _Series:
    """One array in the file, read a plane at a time."""

    def __init__(self, series: TiffPageSeries, limit: float) -> None:
        self.series, self.page = series, series.keyframe
        self.axes, self.shape = series.axes, series.shape
        # tifffile stores (rows, columns, bands) as one page a row. Pages this narrow are taken
        # for such rows, not for the frames of a movie.
        if self.axes == "QYX" and self.shape[2] <= MOST_CHANNELS < self.shape[0]:
            self.axes = "YXS"
        if "Y" not in self.axes or "X" not in self.axes:
            raise InputError("the TIFF holds no two-dimensional image", "Export one.")
        self.roles = "".join(_ROLES.get(axis, "z") for axis in self.axes)
        self.times, self.depths, self.height, self.width, self.channels = (
            math.prod(n for n, role in zip(self.shape, self.roles, strict=True) if role == wanted)
            for wanted in "tzyxc"
        )
        require_size(self.height, self.width, self.channels, limit)
        pages.require_small_page(self.page, limit)
        pages.require_whole_page(self.page)
        tiff = self.page.parent
        if series.dataoffset and series.dataoffset + series.nbytes > tiff.filehandle.size:
            raise damaged("its pixels end beyond the end of the file")

        # The axes before `split` count pages. If Y or X is among them, read all at once.
        count, sizes = series.size // self.page.size, list(accumulate(self.shape, mul, initial=1))
        self.split = sizes.index(count) if count in sizes else 0
        if set("yx") & set(self.roles[: self.split]):
            self.split = 0
        self._numbers = np.arange(sizes[self.split]).reshape(self.shape[: self.split])
        self._block = lru_cache(int(self.times * self.depths > 1))(self._decode)
        self.is_sparse = not series.dataoffset and any(
            page is not None and not all(page.databytecounts) for page in series
        )

    def _decode(self, number: int) -> Array:
        shape, series, tiff = self.shape[self.split :], self.series, self.page.parent
        if series.dataoffset and not pages.needs_gdal(self.page):
            # This also covers movies that hide behind one page.
            count, dtype = math.prod(shape), tiff.byteorder + series.dtype.char
            tiff.filehandle.seek(series.dataoffset + number * count * series.dtype.itemsize)
            return tiff.filehandle.read_array(dtype, count).reshape(shape)
        own = [series[number]] if self.split else list(series)
        if any(page is None for page in own):
            raise damaged("a page is missing")
        return joined([pages.decode(page) for page in own if page is not None]).reshape(shape)

    def _locate(self, time: int, depth: int) -> tuple[list[int], tuple[slice, ...]]:
        """The numbers of the pages that hold a plane, and its index in each."""
        index, left = [slice(None)] * len(self.roles), {"t": time, "z": depth}
        for i, role in reversed(list(enumerate(self.roles))):
            if role in left:
                left[role], at = divmod(left[role], self.shape[i])
                index[i] = slice(at, at + 1)
        return np.ravel(self._numbers[*index[: self.split]]).tolist(), tuple(index[self.split :])

    def pages_of(self, time: int, depth: int) -> list[TiffPage | TiffFrame]:
        found = (self.series[number] for number in self._locate(time, depth)[0])
        return [page for page in found if page is not None]

    def written(self, time: int, depth: int, rows: slice = slice(None)) -> Mask | None:
        """Where a plane has strips or tiles, if some are absent."""
        if not self.is_sparse or self.page.imagelength != self.height:
            return None
        areas = [pages.written_area(page, rows) for page in self.pages_of(time, depth)]
        return np.asarray(np.any(areas, 0))

    def read(self, time: int, depth: int) -> Array:
        """One plane as stored, (rows, columns, channels)."""
        numbers, index = self._locate(time, depth)
        data = joined([self._block(number)[index][None] for number in numbers])
        sides = [self.roles.index(side) - len(self.roles) for side in "yx"]
        return np.moveaxis(data, sides, (0, 1)).reshape(self.height, self.width, self.channels)


def open_file(path: Path, opening: Opening) -> Raster:
    tiff = opening.cleanup.enter_context(TiffFile(path, **layouts.AS_PAGES))
    pages.require_whole_directory(tiff)
    for open_layout in (layouts.open_ome, layouts.open_scanimage):
        if raster := open_layout(tiff, path, opening):
            return raster
    if tiff.pages.first.is_ome:
        # All is in this file, so tifffile may arrange it, and need open no other.
        tiff = opening.cleanup.enter_context(TiffFile(path, _multifile=False))
    main = _main_series(tiff.series, opening.limit)
    streamed = len(main) == 1 and _can_be_streamed(main[0])
    parts = [_Series(one, opening.streamed_limit if streamed else opening.limit) for one in main]
    first, page, shape = parts[0], parts[0].page, (parts[0].height, parts[0].width)
    declared = (tiff.imagej_metadata or {}).get("images", 1)
    planes = sum(one.size // one.keyframe.size for one in tiff.series)
    if isinstance(declared, int) and planes * page.samplesperpixel < declared:
        raise damaged(f"it holds {planes} of its {declared} images")
    if len({(p.height, p.width, p.channels, p.depths) for p in parts}) > 1:
        cause = f"the TIFF holds {len(parts)} images of different sizes or channels"
        raise InputError(cause, "Save each as a file of its own.")
    masks = [one for one in tiff.series if one.keyframe.is_mask and one.shape[-2:] == shape]
    mask_pages = [mask for series in masks[:1] for mask in series if mask]
    # OME series are separate images; other series are frames appended in turn.
    side_by_side = tiff.is_ome and len({part.times for part in parts}) == 1
    in_turn = [(p, n) for p in parts for n in range(p.depths if side_by_side else p.times)]
    times, depths = (first.times, len(in_turn)) if side_by_side else (len(in_turn), first.depths)

    def locate(time: int, depth: int) -> tuple[_Series, tuple[int, int]]:
        part, within = in_turn[depth if side_by_side else time]
        return part, (time, within) if side_by_side else (within, depth)

    def holds(time: int, depth: int) -> bool:
        part, place = locate(time, depth)
        return not part.is_sparse or any(any(one.databytecounts) for one in part.pages_of(*place))

    def read(time: int, depth: int) -> Plane:
        require_size(*shape, first.channels, opening.limit)
        part, place = locate(time, depth)
        plane = pages.interpret(part.read(*place), part.page, indices=opening.indices)
        if mask_pages:
            mask = mask_pages[(depth if side_by_side else time) % len(mask_pages)]
            plane = plane.within(pages.decode(mask) > 0)
        return plane.within(part.written(*place))

    def read_band(rows: slice) -> Plane:
        band = pages.interpret(pages.read_rows(page, rows), page, indices=opening.indices)
        band = band._replace(alpha=None).within(first.written(0, 0, rows))
        return band.within(pages.read_rows(masks[0].keyframe, rows)[..., 0] > 0) if masks else band

    undeclared = any(part.is_sparse and pages.NODATA not in part.page.tags for part in parts)
    return Raster(
        read,
        times,
        depths,
        pages.read_placement(tiff, page, times),
        int(page.tags.valueof("Orientation", 1)),
        warnings=(_SPARSE,) if undeclared else (),
        rows=Rows(shape, read_band) if streamed else None,
        holds=holds,
        icc=page.iccprofile if page.photometric == PHOTOMETRIC.RGB else None,
    )


def _can_be_streamed(series: TiffPageSeries) -> bool:
    """One large upright page in strips or tiles. GDAL would convert ink and CIELAB."""
    page = series.keyframe
    return (
        series.size == page.size
        and page.imagelength * page.imagewidth > STREAMED_ABOVE
        and page.tags.valueof("Orientation", 1) == 1
        and page.photometric not in (PHOTOMETRIC.SEPARATED, PHOTOMETRIC.CIELAB)
        and page.samplesperpixel <= MOST_CHANNELS
        and (page.compression == COMPRESSION.NONE or math.prod(page.chunks) < STREAMED_ABOVE)
    )


def _main_series(listed: list[TiffPageSeries], limit: float) -> list[TiffPageSeries]:
    """All series but masks, overviews, thumbnails and a slide's label."""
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
        pages.require_small_page(largest, limit)
        return series.kind not in _PLAIN_KINDS or _shows_the_same(page, largest)

    return [series for series in images if not is_preview(series)]


def _shows_the_same(small: TiffPage, large: TiffPage) -> bool:
    """A preview may have been averaged, or have taken every nth pixel."""
    step, whole = round(large.imagewidth / small.imagewidth), pages.decode_plane(large)
    copies = pages.decode_plane(small), *(whole[::n, ::n] for n in (max(1, step // 4), step))
    greys = (one.real.reshape(*one.shape[:2], -1).mean(axis=2, dtype="f4") for one in copies)
    preview, averaged, thinned = (Image.fromarray(np.nan_to_num(one)) for one in greys)
    coarse = min(preview.width, _COARSE_SIDE), min(preview.height, _COARSE_SIDE)

    def is_like(other: Image.Image, size: tuple[int, int]) -> bool:
        pair = np.array([one.resize(size, Image.Resampling.BOX) for one in (preview, other)])
        with np.errstate(all="ignore"):
            return bool(np.corrcoef(pair.reshape(2, -1))[0, 1] > _LIKE)

    ways = (averaged, coarse), (averaged, preview.size), (thinned, preview.size)
    return not np.ptp(np.asarray(preview)) or any(is_like(*way) for way in ways)
