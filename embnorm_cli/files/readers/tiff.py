"""Find the images in a TIFF and their axes."""

import logging
import math
import re
import threading
from bisect import bisect_right
from functools import lru_cache
from itertools import accumulate
from pathlib import Path

import numpy as np
from tifffile import TiffFile, TiffPageSeries

from embnorm_cli.errors import InputError
from embnorm_cli.files.raster import Opening, Plane, Raster, damaged, require_size, upright
from embnorm_cli.files.readers.tiff_pixels import interpret
from embnorm_cli.files.readers.tiff_placement import read_placement
from embnorm_cli.scene import MOST_CHANNELS
from embnorm_cli.support.arrays import Array

_CHANNEL_AXES, _TIME_AXES = "SCE", "TIQ"
_SIDE_PICTURES = ("Label", "Macro", "Thumbnail", "Map")
# Lost pages, or a lost tag that holds axes, a palette, georeferencing or nodata.
_LOST_DATA = re.compile(
    r"page offset|corrupted|circular|invalid offset to|missing \d+ frames|zeroed"
    r"|failed to reshape|no pages|first page|failed to read"
    r"|TiffTag (270|320|33550|33922|34264|34735|42113) @\d+> invalid value"
)


class _Complaints(logging.Handler):
    """tifffile only logs that pages are missing, and returns what is left."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.heard: list[str] = []
        reader = threading.get_ident()
        self.addFilter(lambda record: record.thread == reader)

    def emit(self, record: logging.LogRecord) -> None:
        if _LOST_DATA.search(text := record.getMessage()):
            self.heard.append(text.rpartition("> ")[2].rstrip("')"))

    def check(self) -> None:
        if self.heard:
            raise damaged(self.heard[0])


class _Series:
    """One array in the file, read a plane at a time."""

    def __init__(self, series: TiffPageSeries, limit: float) -> None:
        self.series, self.page = series, series.keyframe
        self.axes, self.shape = series.axes, series.shape
        # tifffile stores (rows, columns, bands) as one page a row. These could be no movie.
        if self.axes == "QYX" and self.shape[2] <= MOST_CHANNELS < self.shape[0]:
            self.axes = "YXS"
        if "Y" not in self.axes or "X" not in self.axes:
            raise InputError("the TIFF holds no two-dimensional image. Export one.")
        self.height, self.width = self._size("Y"), self._size("X")
        self.channels, self.times = self._size(_CHANNEL_AXES), self._size(_TIME_AXES)
        self.depth_axes = "".join(set(self.axes) - set("YX" + _CHANNEL_AXES + _TIME_AXES))
        self.depths = self._size(self.depth_axes)
        require_size(self.height, self.width, self.channels, limit)
        require_size(self.page.imagelength, self.page.imagewidth, self.page.samplesperpixel, limit)
        require_size(1, math.prod(self.page.chunks), 1, 4 * max(limit, 1))

        # The axes before `split` count pages. If Y or X is among them, read all at once.
        pages = series.size // self.page.size
        sizes = list(accumulate(self.shape, lambda a, b: a * b, initial=1))
        self.split = sizes.index(pages) if pages in sizes else 0
        if set("YX") & set(self.axes[: self.split]):
            self.split = 0
        self._block = lru_cache(1)(self._decode) if self.times * self.depths > 1 else self._decode
        self._require_whole()

    def _size(self, names: str) -> int:
        return math.prod(n for axis, n in zip(self.axes, self.shape, strict=True) if axis in names)

    def _require_whole(self) -> None:
        ends = [self.series.dataoffset + self.series.nbytes] if self.series.dataoffset else []
        page = self.page
        ends += [a + b for a, b in zip(page.dataoffsets, page.databytecounts, strict=False)]
        if max(ends, default=0) > page.parent.filehandle.size:
            raise damaged("its pixels end beyond the end of the file")

    def _decode(self, number: int) -> Array:
        shape = self.shape[self.split :]
        if not self.split:
            return self.series.asarray().reshape(shape)
        if self.series.dataoffset:  # This also covers movies that hide behind one page.
            tiff, count = self.page.parent, math.prod(shape)
            tiff.filehandle.seek(
                self.series.dataoffset + number * count * self.series.dtype.itemsize
            )
            stored = tiff.byteorder + self.series.dtype.char
            return tiff.filehandle.read_array(stored, count).reshape(shape)
        page = self.series[number]
        if page is None:
            raise damaged(f"page {number} is missing")
        return page.asarray().reshape(shape)

    def read(self, time: int, depth: int) -> Array:
        """One plane as stored, (rows, columns, channels)."""
        index: list[int | slice] = [slice(None)] * len(self.axes)
        for names, position in ((_TIME_AXES, time), (self.depth_axes, depth)):
            for i in reversed(range(len(self.axes))):
                if self.axes[i] in names:
                    position, index[i] = divmod(position, self.shape[i])
        leading = self.shape[: self.split]
        numbers = np.arange(math.prod(leading)).reshape(leading)[tuple(index[: self.split])]
        blocks = [self._block(int(n))[tuple(index[self.split :])] for n in np.ravel(numbers)]
        data = blocks[0] if len(blocks) == 1 else np.stack(blocks)
        kept = [i for i, chosen in enumerate(index) if isinstance(chosen, slice)]
        names = "".join(self.axes[i] for i in kept)
        data = data.reshape([self.shape[i] for i in kept])
        data = np.moveaxis(data, (names.index("Y"), names.index("X")), (0, 1))
        return data.reshape(self.height, self.width, self.channels)


def open_file(path: Path, opening: Opening) -> Raster:
    """Open `path`, which stays open until `opening.cleanup` ends."""
    complaints, log = _Complaints(), logging.getLogger("tifffile")
    log.addHandler(complaints)
    opening.cleanup.callback(log.removeHandler, complaints)
    tiff = opening.cleanup.enter_context(TiffFile(path))
    n_pages, listed = len(tiff.pages), tiff.series
    complaints.check()
    if not n_pages or not listed:
        raise damaged("it has no page")
    parts = [_Series(series, opening.limit) for series in _main_series(listed)]
    first = parts[0]
    if len({(p.height, p.width, p.channels, p.depths) for p in parts}) > 1:
        raise InputError(
            f"the TIFF holds {len(parts)} images of different sizes or channels. "
            "Save each as a file of its own."
        )
    masks = [
        series
        for series in listed
        if series.keyframe.is_mask and series.shape[-2:] == (first.height, first.width)
    ]
    shown = masks[0].asarray().reshape(-1, first.height, first.width) > 0 if masks else None
    orientation = int(first.page.tags.valueof("Orientation", 1))
    orientation = orientation if 1 <= orientation <= 8 else 1
    # OME series are separate images; other series are frames appended in turn.
    side_by_side = tiff.is_ome and len({part.times for part in parts}) == 1
    counts = [part.depths if side_by_side else part.times for part in parts]
    starts = list(accumulate(counts, initial=0))

    def read(time: int, depth: int) -> Plane:
        position = depth if side_by_side else time
        which = bisect_right(starts, position) - 1
        within, part = position - starts[which], parts[which]
        stored = part.read(time, within) if side_by_side else part.read(within, depth)
        complaints.check()
        pixels, valid = interpret(stored, part.page)
        if shown is not None:
            mask = shown[position % len(shown)]
            valid = mask if valid is None else valid & mask
        valid = None if valid is None else upright(valid, orientation)
        return Plane(upright(pixels, orientation), valid)

    times, depths = (first.times, starts[-1]) if side_by_side else (starts[-1], first.depths)
    return Raster(read, times, depths, read_placement(tiff, first.page, orientation))


def _main_series(listed: list[TiffPageSeries]) -> list[TiffPageSeries]:
    """All series but masks, overviews, thumbnails and a slide's label."""
    images = [series for series in listed if not series.keyframe.is_mask] or listed
    largest = max(images, key=lambda s: s.keyframe.imagewidth * s.keyframe.imagelength).keyframe

    def is_preview(series: TiffPageSeries) -> bool:
        page = series.keyframe
        scale = page.imagewidth / largest.imagewidth
        if scale >= 1:
            return False
        small_copy = scale <= 0.51 and abs(page.imagelength - scale * largest.imagelength) <= 2
        return page.is_reduced or series.name in _SIDE_PICTURES or small_copy

    return [series for series in images if not is_preview(series)]
