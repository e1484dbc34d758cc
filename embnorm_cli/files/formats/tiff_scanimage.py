"""Where the planes of a ScanImage TIFF lie: channels in turn, then frames, slices and volumes.

The header plans the whole recording, of which a file may hold any part. So pages are counted.
"""

import math
import re
from pathlib import Path

from tifffile import TiffFile

from embnorm_cli.files.formats.tiff_layouts import Layout, Table, complete_part

# A setting under its names from the newest version back to version 3.
_CHANNELS = r"channels?Save"
_FAST = r"hFastZ\.enable", "fastZEnable"
_SLICES = "actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices"
_PER_SLICE = "framesPerSlice", "acqNumFrames", "numberOfFrames"
_AVERAGED = "logAverageFactor", "loggingAverageFactor", "numAvgFramesSave"
_PER_VOLUME = "numFramesPerVolumeWithFlyback", r"hFastZ\.numFramesPerVolume"
_FLYBACK = "numDiscardFlybackFrames", "fastZNumDiscardFrames"
_FIRST_FRAME = "frameNumberAcquisition", "frameNumbers", "Frame Number"


def scanimage_layout(tiff: TiffFile, path: Path) -> Layout | None:
    """None if ScanImage did not write the file."""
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
    lost = len(table) - math.prod(len(axis) for axis in complete_part(table))
    warnings = (f"{lost} of its pages belong to no whole frame or volume, and were left out.",)
    rate = (numbers("scanFrameRate", "frameRate") or [0])[0]
    if not rate:
        return Layout(table, warnings if lost else ())
    interval = averaged / rate
    # Between the slices of a slow stack the stage moves, and only the pages' own times show that.
    starts = _stamped_starts(tiff, table, repeats) if slices > 1 and not fast else []
    period = (starts[-1] - starts[0]) / (len(starts) - 1) if starts else volume * interval

    def moment(time: int) -> float:
        """A slice's frames follow each other, and then it waits for the next volume."""
        turn, repeat = divmod(time, repeats)
        known = min(turn, len(starts) - 1) if starts else 0
        return (starts[known] if starts else 0) + (turn - known) * period + repeat * interval

    return Layout(table, warnings if lost else (), moment, repeats > 1 or bool(starts))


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
