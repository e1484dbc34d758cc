"""Read a TIFF by a table of where each plane lies, which OME's or ScanImage's metadata give."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from tifffile import TiffFile

from embnorm_cli.errors import InputError
from embnorm_cli.files.formats.tiff import pages
from embnorm_cli.files.raster import Opening, Plane, Raster, require_size, valid_in_all
from embnorm_cli.files.signatures import damaged
from embnorm_cli.support.text import plural

Place = tuple[int, int, int]
# The file and the page of each (time, depth, channel).
Table = Mapping[Place, tuple[Path, int]]
# tifffile is to list the pages as they are, not as the metadata plan them.
AS_PAGES: Any = {"is_ome": False, "is_scanimage": False, "is_mmstack": False, "is_ndtiff": False}
_MOST_PLANES = 10**7
# A setting of ScanImage under its names from the newest version back to version 3.
_CHANNELS = r"channels?Save"
_FAST = r"hFastZ\.enable", "fastZEnable"
_SLICES = "actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices"
_PER_SLICE = "framesPerSlice", "acqNumFrames", "numberOfFrames"
_AVERAGED = "logAverageFactor", "loggingAverageFactor", "numAvgFramesSave"
_PER_VOLUME = "numFramesPerVolumeWithFlyback", r"hFastZ\.numFramesPerVolume"
_FLYBACK = "numDiscardFlybackFrames", "fastZNumDiscardFrames"
_FIRST_FRAME = "frameNumberAcquisition", "frameNumbers", "Frame Number"


def _complete_part(table: Table) -> tuple[list[int], list[int], list[int]]:
    """The times, depths and channels of which every plane is there."""
    times, depths, channels = (sorted({key[axis] for key in table}) for axis in range(3))
    # The first or the last time may hold only part of a volume.
    whole = ([z for z in depths if all((t, z, c) in table for c in channels)] for t in times[:2])
    depths = max(whole, key=len)
    times = [t for t in times if all((t, z, c) in table for z in depths for c in channels)]
    return times, depths, channels


def _raster(tiff: TiffFile, path: Path, table: Table, opening: Opening) -> Raster:
    """`tiff` is the open file at `path`. Other files are opened in turn, one at a time."""
    first = tiff.pages.first
    times, depths, channels = _complete_part(table)
    if not depths:
        raise damaged("none of its planes has all its channels")
    require_size(first.imagelength, first.imagewidth, len(channels), opening.limit)
    # A lost frame or slice keeps its place, so that those after it keep their numbers and times.
    whole_times, whole_depths = set(times), set(depths)
    times, depths = (list(range(axis[0], axis[-1] + 1)) for axis in (times, depths))
    held = opening.cleanup.enter_context(ExitStack())

    @lru_cache(1)
    def other(name: Path) -> TiffFile:
        held.close()
        file = held.enter_context(TiffFile(name, **AS_PAGES))
        pages.require_whole_directory(file)
        return file

    def plane(name: Path, number: int) -> Plane:
        file = tiff if name == path else other(name)
        if number >= len(file.pages):
            raise damaged(f"{name.name} has no page {number}")
        page = file.pages[number].aspage()
        pages.require_small_page(page, opening.limit)
        if page.shape != first.shape:
            raise InputError(f"the planes in {name.name} differ in size", "Save each size apart.")
        stored = np.atleast_3d(pages.decode_plane(page))
        shown = pages.interpret(stored, page, indices=opening.indices)
        return shown if all(page.databytecounts) else shown.within(pages.written_area(page))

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

    others = tuple(dict.fromkeys(name for name, _ in table.values() if name != path))
    placement = pages.read_placement(tiff, first, len(times))
    return Raster(read, len(times), len(depths), placement, others=others, holds=holds)


def open_ome(tiff: TiffFile, path: Path, opening: Opening) -> Raster | None:
    """The images that have a plane in this file. None if it is no such set, or is all here."""
    if not tiff.pages.first.is_ome:
        return None
    try:
        root = ElementTree.fromstring(tiff.pages.first.description)
        own = {root.get("UUID")} - {None}
        root = _described_by(root, path) if opening.stack == "traces" else root
    except ElementTree.ParseError:
        return None
    count, images = len(tiff.pages), root.findall("{*}Image/{*}Pixels")
    listed = [dict(_planes(pixels, path, own, count)) for pixels in images]
    files = {name for planes in listed for name, _ in planes.values()}
    absent = {name for name in files - {path} if not name.is_file()}

    def exists(name: Path, page: int) -> bool:
        return page < count if name == path else name not in absent

    present = [{at: where for at, where in planes.items() if exists(*where)} for planes in listed]
    planned = [math.prod(_sizes(pixels).values()) for pixels in images]
    if path not in files or (files == {path} and list(map(len, present)) == planned):
        return None
    ours = [i for i, planes in enumerate(present) if any(n == path for n, _ in planes.values())]
    table: dict[Place, tuple[Path, int]] = {}
    start = 0
    for i in ours:  # Separate images lie side by side, as slices do.
        table |= {(t, start + z, c): where for (t, z, c), where in present[i].items()}
        start += _sizes(images[i])["Z"]
    if not table:
        return None
    warnings = []
    if absent:
        warnings.append(
            f"{plural(len(absent), 'file')} of its set cannot be found, such as "
            f"{min(absent).name}. What is there was used."
        )
    used, whole = math.prod(map(len, _complete_part(table))), sum(planned[i] for i in ours)
    if used < whole:
        warnings.append(f"only {used} of its {whole} planned planes are there, and were used.")
    return replace(_raster(tiff, path, table, opening), warnings=tuple(warnings))


def _described_by(root: Element, path: Path) -> Element:
    """The metadata of the set, where this file only points to the companion file that has them."""
    pointer = root.find("{*}BinaryOnly")
    name = "" if pointer is None else pointer.get("MetadataFile", "")
    companion = _beside(path, name)
    if name.lower().endswith((".ome", ".xml")) and companion.is_file():
        return ElementTree.parse(companion).getroot()
    return root


def _beside(path: Path, name: str) -> Path:
    """Only the names of files in the same folder are followed."""
    return path.parent / name.replace("\\", "/").rpartition("/")[2]


def _sizes(pixels: Element) -> dict[str, int]:
    """In planes, slowest axis first. The samples of a colour pixel share one plane."""
    order = pixels.get("DimensionOrder", "XYCZT")[:1:-1]
    sizes = {axis: int(pixels.get(f"Size{axis}", 1)) for axis in order}
    channel = pixels.find("{*}Channel")
    samples = 1 if channel is None else int(channel.get("SamplesPerPixel", 1))
    sizes["C"] = max(1, sizes["C"] // samples)
    if math.prod(sizes.values()) > _MOST_PLANES:
        raise InputError("its OME header plans more planes than can be read", "Export a part.")
    return sizes


def _planes(
    pixels: Element, path: Path, own: set[str | None], most: int
) -> Iterator[tuple[Place, tuple[Path, int]]]:
    sizes = _sizes(pixels)
    shape, total = tuple(sizes.values()), math.prod(sizes.values())
    for data in pixels.findall("{*}TiffData"):
        uuid = data.find("{*}UUID")
        name = None if uuid is None or uuid.text in own else uuid.get("FileName")
        file = _beside(path, name) if name else path
        firsts = [int(data.get(f"First{axis}", 0)) for axis in sizes]
        if not all(0 <= first < size for first, size in zip(firsts, shape, strict=True)):
            continue
        start, page = int(np.ravel_multi_index(firsts, shape)), int(data.get("IFD", 0))
        stated = data.get("PlaneCount") or data.get("NumPlanes")
        count = int(stated or (1 if "IFD" in data.attrib else total))
        count = min(count, total - start, most if file == path else total)
        at = dict(zip(sizes, np.unravel_index(start + np.arange(count), shape), strict=True))
        for i, place in enumerate(zip(*(at[axis].tolist() for axis in "TZC"), strict=True)):
            yield place, (file, page + i)


def open_scanimage(tiff: TiffFile, path: Path, opening: Opening) -> Raster | None:
    """Channels in turn, then frames, slices and volumes. None if ScanImage did not write the file.

    The header plans the whole recording, of which a file may hold any part. So pages are counted.
    """
    page = tiff.pages.first
    text = f"{page.description}\n{page.software}"
    if page.is_imagej or not re.search(r"(?m)(?:^|\r)(SI|scanimage\.SI\d*|state)\.\w", text):
        return None

    def numbers(*names: str) -> list[float]:
        for name in names:
            if found := re.search(rf"\b{name} *= *([^\r\n]*)", text):
                words = re.findall(r"true|false|\d+\.?\d*(?:e[-+]?\d+)?", found[1])
                if words:
                    return [float({"true": 1, "false": 0}.get(word, word)) for word in words]
        return []

    def whole(*names: str, otherwise: int = 1) -> int:
        return int((numbers(*names) or [otherwise])[0])

    channels = max(len(numbers(_CHANNELS)) or whole("numberOfChannelsSave"), 1)
    fast, averaged = whole(*_FAST, otherwise=0), max(whole(*_AVERAGED), 1)
    slices = max(whole(*_SLICES), 1) if whole(r"hStackManager\.enable") else 1
    # Before stacks had a mode, a fast one had one frame a slice, whatever the field says.
    once = slices == 1 or (fast and "stackMode" not in text)
    repeats = 1 if once else max(whole(*_PER_SLICE) // averaged, 1)
    volume = slices * repeats
    if fast and slices > 1:
        volume = max(whole(*_PER_VOLUME, otherwise=volume + whole(*_FLYBACK, otherwise=0)), volume)
    first = max(math.ceil(whole(*_FIRST_FRAME) / averaged) - 1, 0) % volume
    table = {}
    for number in range(len(tiff.pages)):
        frame, channel = divmod(number, channels)
        turn, within = divmod(first + frame, volume)
        if within < slices * repeats:
            table[turn * repeats + within % repeats, within // repeats, channel] = path, number
    if not table:
        return None
    raster, complete = _raster(tiff, path, table, opening), _complete_part(table)
    if lost := len(table) - math.prod(map(len, complete)):
        warning = f"{lost} of its pages belong to no whole frame or volume, and were left out."
        raster = replace(raster, warnings=(warning,))
    if not (rate := (numbers("scanFrameRate", "frameRate") or [0])[0]):
        return raster
    interval = averaged / rate
    # Between the slices of a slow stack the stage moves, and only the pages' own times show that.
    starts = _stamped_starts(tiff, table, repeats) if slices > 1 and not fast else []
    period = (starts[-1] - starts[0]) / (len(starts) - 1) if starts else volume * interval

    def moment(time: int) -> float:
        """A slice's frames follow each other, and then it waits for the next volume."""
        turn, repeat = divmod(time, repeats)
        known = min(turn, len(starts) - 1) if starts else 0
        return (starts[known] if starts else 0) + (turn - known) * period + repeat * interval

    begin = complete[0][0]
    *moments, end = (moment(begin + time) - moment(begin) for time in range(raster.times + 1))
    placement = replace(raster.placement, moments=moments)
    return replace(raster, placement=placement, duration=end if repeats > 1 or starts else None)


def _stamped_starts(tiff: TiffFile, table: Table, repeats: int) -> list[float]:
    """When each volume began, if the file has several from their start and its pages say."""
    starts: list[float] = []
    while place := table.get((len(starts) * repeats, 0, 0)):
        text = tiff.pages[place[1]].aspage().description
        stamp = re.search(r"(?:frameTimestamps_sec|Frame Timestamp\(s\)) *= *(\d+\.?\d*)", text)
        if not stamp or (starts and float(stamp[1]) <= starts[-1]):
            return []
        starts.append(float(stamp[1]))
    return starts if starts[1:] else []
