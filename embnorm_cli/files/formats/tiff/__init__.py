"""Find the images in a TIFF and their axes, and tell them from masks and previews."""

import math
from bisect import bisect_right
from functools import lru_cache
from itertools import accumulate
from pathlib import Path

import numpy as np
from PIL import Image
from tifffile import COMPRESSION, PHOTOMETRIC, TiffFile, TiffFrame, TiffPage, TiffPageSeries

from embnorm_cli.errors import InputError
from embnorm_cli.files.formats.tiff.layouts import (
    AS_PAGES,
    layout_raster,
    ome_layout,
    scanimage_layout,
)
from embnorm_cli.files.formats.tiff.pages import (
    NODATA,
    decode,
    decode_plane,
    interpret,
    needs_gdal,
    read_placement,
    read_rows,
    require_small_page,
    require_whole_directory,
    require_whole_page,
    written_area,
)
from embnorm_cli.files.raster import (
    STREAMED_ABOVE,
    Opening,
    Plane,
    Raster,
    Rows,
    damaged,
    require_size,
    upright,
)
from embnorm_cli.scene import MOST_CHANNELS
from embnorm_cli.support.arrays import Array, Floats, Mask, joined

_CHANNEL_AXES, _TIME_AXES = "SCE", "TIQ"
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
        self.height, self.width = self._size("Y"), self._size("X")
        self.channels, self.times = self._size(_CHANNEL_AXES), self._size(_TIME_AXES)
        self.depth_axes = "".join(set(self.axes) - set("YX" + _CHANNEL_AXES + _TIME_AXES))
        self.depths = self._size(self.depth_axes)
        require_size(self.height, self.width, self.channels, limit)
        require_small_page(self.page, limit)

        # The axes before `split` count pages. If Y or X is among them, read all at once.
        pages = series.size // self.page.size
        sizes = list(accumulate(self.shape, lambda a, b: a * b, initial=1))
        self.split = sizes.index(pages) if pages in sizes else 0
        if set("YX") & set(self.axes[: self.split]):
            self.split = 0
        self._block = lru_cache(1)(self._decode) if self.times * self.depths > 1 else self._decode
        self._require_whole()
        self.is_sparse = not series.dataoffset and any(
            page is not None and not all(page.databytecounts) for page in series
        )

    def _size(self, names: str) -> int:
        return math.prod(n for axis, n in zip(self.axes, self.shape, strict=True) if axis in names)

    def _require_whole(self) -> None:
        tiff, series = self.page.parent, self.series
        require_whole_page(self.page)
        if series.dataoffset and series.dataoffset + series.nbytes > tiff.filehandle.size:
            raise damaged("its pixels end beyond the end of the file")
        declared = (tiff.imagej_metadata or {}).get("images", 1)
        planes = sum(one.size // one.keyframe.size for one in tiff.series)
        if isinstance(declared, int) and planes * self.page.samplesperpixel < declared:
            raise damaged(f"it holds {planes} of its {declared} images")

    def _decode(self, number: int) -> Array:
        shape, series = self.shape[self.split :], self.series
        if series.dataoffset and not needs_gdal(self.page):
            # This also covers movies that hide behind one page.
            tiff, count = self.page.parent, math.prod(shape)
            tiff.filehandle.seek(series.dataoffset + number * count * series.dtype.itemsize)
            return tiff.filehandle.read_array(tiff.byteorder + series.dtype.char, count).reshape(
                shape
            )
        blocks = []
        for page in [series[number]] if self.split else series:
            if page is None:
                raise damaged("a page is missing")
            blocks.append(decode(page))
        return joined(blocks).reshape(shape)

    def _locate(self, time: int, depth: int) -> tuple[list[int | slice], Array]:
        """A plane's index in the series, and the numbers of the pages that hold it."""
        index: list[int | slice] = [slice(None)] * len(self.axes)
        for names, position in ((_TIME_AXES, time), (self.depth_axes, depth)):
            for i in reversed(range(len(self.axes))):
                if self.axes[i] in names:
                    position, index[i] = divmod(position, self.shape[i])
        leading = self.shape[: self.split]
        numbers = np.arange(math.prod(leading)).reshape(leading)[tuple(index[: self.split])]
        return index, np.ravel(numbers)

    def pages(self, time: int, depth: int) -> list[TiffPage | TiffFrame]:
        """The pages of one plane."""
        pages = (self.series[int(number)] for number in self._locate(time, depth)[1])
        return [page for page in pages if page is not None]

    def written(self, time: int, depth: int, rows: slice = slice(None)) -> Mask | None:
        """Where a plane has strips or tiles, if some are absent."""
        if not self.is_sparse or self.page.imagelength != self.height:
            return None
        return np.asarray(np.any([written_area(one, rows) for one in self.pages(time, depth)], 0))

    def read(self, time: int, depth: int) -> Array:
        """One plane as stored, (rows, columns, channels)."""
        index, numbers = self._locate(time, depth)
        blocks = [self._block(int(n))[tuple(index[self.split :])] for n in numbers]
        data = blocks[0] if len(blocks) == 1 else np.stack(blocks)
        kept = [i for i, chosen in enumerate(index) if isinstance(chosen, slice)]
        names = "".join(self.axes[i] for i in kept)
        data = data.reshape([self.shape[i] for i in kept])
        data = np.moveaxis(data, (names.index("Y"), names.index("X")), (0, 1))
        return data.reshape(self.height, self.width, self.channels)


def open_file(path: Path, opening: Opening) -> Raster:
    tiff = opening.cleanup.enter_context(TiffFile(path, **AS_PAGES))
    require_whole_directory(tiff)
    if layout := ome_layout(tiff, path, opening.stack) or scanimage_layout(tiff, path):
        return layout_raster(tiff, path, layout, opening)
    if tiff.pages.first.is_ome:
        # All is in this file, so tifffile may arrange it, and need open no other.
        tiff = opening.cleanup.enter_context(TiffFile(path, _multifile=False))
    listed = tiff.series
    main = _main_series(listed, opening.limit)
    streamed = len(main) == 1 and _can_be_streamed(main[0])
    limit = opening.streamed_limit if streamed else opening.limit
    parts = [_Series(series, limit) for series in main]
    first = parts[0]
    if len({(p.height, p.width, p.channels, p.depths) for p in parts}) > 1:
        raise InputError(
            f"the TIFF holds {len(parts)} images of different sizes or channels",
            "Save each as a file of its own.",
        )
    masks = [
        series
        for series in listed
        if series.keyframe.is_mask and series.shape[-2:] == (first.height, first.width)
    ]
    mask_pages = [page for series in masks[:1] for page in series if page]
    orientation = int(first.page.tags.valueof("Orientation", 1))
    orientation = orientation if 1 <= orientation <= 8 else 1
    # OME series are separate images; other series are frames appended in turn.
    side_by_side = tiff.is_ome and len({part.times for part in parts}) == 1
    counts = [part.depths if side_by_side else part.times for part in parts]
    starts = list(accumulate(counts, initial=0))

    def locate(time: int, depth: int) -> tuple[_Series, tuple[int, int]]:
        position = depth if side_by_side else time
        which = bisect_right(starts, position) - 1
        within = position - starts[which]
        return parts[which], (time, within) if side_by_side else (within, depth)

    def holds(time: int, depth: int) -> bool:
        part, place = locate(time, depth)
        return not part.is_sparse or any(any(page.databytecounts) for page in part.pages(*place))

    def read(time: int, depth: int) -> Plane:
        require_size(first.height, first.width, first.channels, opening.limit)
        part, place = locate(time, depth)
        plane = interpret(part.read(*place), part.page, indices=opening.indices)
        plane = plane.within(part.written(*place))
        if mask_pages:
            position = depth if side_by_side else time
            plane = plane.within(decode(mask_pages[position % len(mask_pages)]) > 0)
        return Plane._make(None if one is None else upright(one, orientation) for one in plane)

    def read_band(rows: slice) -> Plane:
        band = interpret(read_rows(first.page, rows), first.page, indices=opening.indices)
        band = band._replace(alpha=None).within(first.written(0, 0, rows))
        return band.within(read_rows(masks[0].keyframe, rows)[..., 0] > 0) if masks else band

    undeclared = any(part.is_sparse and NODATA not in part.page.tags for part in parts)
    rows = Rows((first.height, first.width), read_band) if streamed else None
    times, depths = (first.times, starts[-1]) if side_by_side else (starts[-1], first.depths)
    return Raster(
        read,
        times,
        depths,
        read_placement(tiff, first.page, orientation, times),
        orientation,
        warnings=(_SPARSE,) if undeclared else (),
        rows=rows,
        holds=holds,
        icc=first.page.iccprofile if first.page.photometric == PHOTOMETRIC.RGB else None,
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
    thinned = decode_plane(page)[::step, ::step]
    values = np.real(thinned).reshape(*thinned.shape[:2], -1)
    return np.asarray(np.nan_to_num(values.mean(axis=2, dtype=np.float32)))


def _resized(grey: Floats, size: tuple[int, int]) -> Floats:
    return np.asarray(Image.fromarray(grey).resize(size, Image.Resampling.BOX))
