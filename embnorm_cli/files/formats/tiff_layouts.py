"""Read a TIFF by a table of where each plane lies, which a microscope's metadata give."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tifffile import TiffFile, TiffPage

from embnorm_cli.errors import InputError
from embnorm_cli.files.formats.tiff_pages import (
    decode,
    require_small_page,
    require_whole_directory,
    written_area,
)
from embnorm_cli.files.formats.tiff_pixels import interpret
from embnorm_cli.files.formats.tiff_placement import read_placement
from embnorm_cli.files.raster import Opening, Plane, Raster, damaged, require_size, valid_in_all

# The file and the page of each (time, depth, channel).
Table = Mapping[tuple[int, int, int], tuple[Path, int]]
# tifffile is to list the pages as they are, not as the metadata plan them.
AS_PAGES = {"is_ome": False, "is_scanimage": False, "is_mmstack": False, "is_ndtiff": False}


class Layout(NamedTuple):
    """The planes that exist, and what the user should know of those that do not.

    moment(time) : in seconds, if the layout's own metadata say.
    uneven : the times are not evenly spaced.
    """

    table: Table
    warnings: tuple[str, ...] = ()
    moment: Callable[[int], float] | None = None
    uneven: bool = False


def complete_part(table: Table) -> tuple[list[int], list[int], list[int]]:
    """The times, depths and channels of which every plane is there."""
    times, depths, channels = (sorted({key[axis] for key in table}) for axis in range(3))
    # The first or the last time may hold only part of a volume.
    whole = ([z for z in depths if all((t, z, c) in table for c in channels)] for t in times[:2])
    depths = max(whole, key=len)
    times = [t for t in times if all((t, z, c) in table for z in depths for c in channels)]
    return times, depths, channels


def layout_raster(tiff: TiffFile, path: Path, layout: Layout, opening: Opening) -> Raster:
    """`tiff` is the open file at `path`. Other files are opened in turn, one at a time."""
    table, first = layout.table, tiff.pages.first
    times, depths, channels = complete_part(table)
    if not depths:
        raise damaged("none of its planes has all its channels")
    require_size(first.imagelength, first.imagewidth, len(channels), opening.limit)
    # A lost frame or slice keeps its place, so that those after it keep their numbers and times.
    whole_times, whole_depths = set(times), set(depths)
    times, depths = (list(range(axis[0], axis[-1] + 1)) for axis in (times, depths))
    held: list[TiffFile] = []

    def close() -> None:
        while held:
            held.pop().close()

    @lru_cache(1)
    def other(name: Path) -> TiffFile:
        close()
        held.append(TiffFile(name, **AS_PAGES))  # type: ignore[arg-type]
        require_whole_directory(held[0])
        return held[0]

    def plane(name: Path, number: int) -> Plane:
        pages = (tiff if name == path else other(name)).pages
        if number >= len(pages):
            raise damaged(f"{name.name} has no page {number}")
        page = pages[number]
        page = page if isinstance(page, TiffPage) else page.aspage()
        require_small_page(page, opening.limit)
        if page.shape != first.shape:
            raise InputError(f"the planes in {name.name} differ in size", "Save each size apart.")
        stored = np.moveaxis(decode(page), (page.axes.index("Y"), page.axes.index("X")), (0, 1))
        shown = interpret(np.atleast_3d(stored), page, indices=opening.indices)
        written = None if all(page.databytecounts) else written_area(page)
        return shown._replace(valid=valid_in_all(shown.valid, written))

    def holds(time: int, depth: int) -> bool:
        return times[time] in whole_times and depths[depth] in whole_depths

    def read(time: int, depth: int) -> Plane:
        if not holds(time, depth):
            pixels = np.zeros_like(read(0, 0).pixels)
            return Plane(pixels, np.zeros(pixels.shape[:2], bool))
        planes = [plane(*table[times[time], depths[depth], c]) for c in channels]
        if len(planes) == 1:
            return planes[0]
        valid = valid_in_all(*(one.valid for one in planes))
        return Plane(np.dstack([one.pixels for one in planes]), valid)

    opening.cleanup.callback(close)
    others = tuple(dict.fromkeys(name for name, _ in table.values() if name != path))
    placement = read_placement(tiff, first, 1, len(times))
    duration = None
    if moment := layout.moment:
        start = moment(times[0])
        placement = replace(placement, moments=[moment(time) - start for time in times])
        duration = moment(times[-1] + 1) - start if layout.uneven else None
    return Raster(
        read,
        len(times),
        len(depths),
        placement,
        1,
        others,
        layout.warnings,
        duration=duration,
        holds=holds,
    )
