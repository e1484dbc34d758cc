"""One recording that lies in several files: which belong together, and reading them as one."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, groupby, pairwise
from pathlib import Path

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.files.raster import Plane, Raster
from embnorm_cli.files.read import open_raster
from embnorm_cli.files.signatures import blaming
from embnorm_cli.support.arrays import Floats

Opener = Callable[[Path], AbstractContextManager[Raster]]
_FRAMES_COMPARED = 16


def recordings(paths: Sequence[Path], stack: str) -> list[tuple[Path, ...]]:
    """The files of a folder, in natural order, as the stacks that they make."""
    try:
        with open_raster(paths[0], stack=stack) as raster:
            single = raster.times * raster.depths == 1
            if single and (stack == "traces" or raster.read(0, 0).pixels.shape[2] == 1):
                return [tuple(paths)]
    except InputError:
        # A broken first frame must fail the whole recording. An HDF5 file is not taken for a
        # frame, since it may only have failed for want of an option.
        if paths[0].suffix.lower() not in (".h5", ".hdf5", ".nwb", ".mat"):
            return [tuple(paths)]
    if stack != "traces":
        return [(path,) for path in paths]
    found: list[tuple[Path, ...]] = []
    alike = groupby(_leading(paths), lambda p: re.sub(r"\d+(?=\D*$)", "#", p.stem) + p.suffix)
    for group in (tuple(files) for _, files in alike):
        found += [group] if group[1:] and _continue_each_other(group) else [(one,) for one in group]
    return found


@contextmanager
def joined_raster(paths: Sequence[Path], opener: Opener) -> Iterator[Raster]:
    """The frames of all files in turn. One file is open at a time."""
    with ExitStack() as cleanup:

        @lru_cache(1)
        def member(number: int) -> Raster:
            cleanup.close()
            return cleanup.enter_context(opener(paths[number]))

        with blaming(paths[0].name):
            first = member(0)
            shape, lengths = first.read(0, 0).pixels.shape[:2], [1] * len(paths)
        others, warned = list(first.others), {text: [paths[0]] for text in first.warnings}
        times: list[tuple[Sequence[float] | None, float | None]] = []
        # Files of one frame are not all opened in advance. ImageJ calls a stack's frames slices.
        as_depths = first.times == 1 < first.depths
        for number, path in enumerate(paths if first.times * first.depths > 1 else ()):
            with blaming(path.name):
                one = member(number)
            lengths[number] = one.depths if as_depths else one.times
            for text in one.warnings if number else ():
                warned.setdefault(text, []).append(path)
            others += one.others
            times.append((one.placement.moments, one.duration))
        starts = list(accumulate(lengths, initial=0))

        def read(time: int, depth: int) -> Plane:
            number = bisect_right(starts, time) - 1
            with blaming(paths[number].name):
                one, within = member(number), time - starts[number]
                plane = one.read(0, within) if as_depths else one.read(within, depth)
                planes = lengths[number] * (1 if as_depths else first.depths)
                if one.times * one.depths != planes or plane.pixels.shape[:2] != shape:
                    cause = "its frames are not like those of the first file"
                    raise InputError(cause, "Move it out.")
            return plane

        moments = _in_turn(times) or first.placement.moments
        if moments and starts[-1] > len(moments):
            interval = (moments[-1] - moments[0]) / max(len(moments) - 1, 1)
            moments = [moments[0] + i * interval for i in range(starts[-1])] if interval else None
        placement = replace(first.placement, moments=moments)
        depths = 1 if as_depths else first.depths
        warnings = tuple(_about(some, paths) + text for text, some in warned.items())
        files = tuple(dict.fromkeys(others))
        yield Raster(read, starts[-1], depths, placement, 1, files, warnings, notes=first.notes)


def _in_turn(times: Sequence[tuple[Sequence[float] | None, float | None]]) -> list[float] | None:
    """The times of all frames, if every file has its moments and its duration."""
    joined, start = list[float](), 0.0
    for moments, duration in times:
        if not (moments and duration):
            return None
        joined += [start + moment for moment in moments]
        start += duration
    return joined


def _about(files: Sequence[Path], paths: Sequence[Path]) -> str:
    """What goes before a warning that these `files` gave. The first file is named already."""
    if len(files) == len(paths) > 1:
        return f"in each of its {len(paths)} files, "
    return "" if list(files) == [paths[0]] else f"{', '.join(file.name for file in files)}: "


def _leading(paths: Sequence[Path]) -> Iterator[Path]:
    """The `paths`, without those that an earlier file's metadata name as its own parts."""
    taken: set[Path] = set()
    for path in paths:
        if path not in taken:
            yield path
            with suppress(InputError), open_raster(path, stack="traces") as raster:
                taken.update(raster.others)


def _continue_each_other(paths: Sequence[Path]) -> bool:
    """Numbered without a gap, equally long but for the last, and showing the same field."""
    numbers = [int(re.findall(r"\d+", path.stem)[-1]) for path in paths]
    lengths, ends = [], []
    try:
        for path in paths:
            with open_raster(path, stack="traces") as raster:
                lengths.append(raster.times * raster.depths)
                ends.append(_halves(raster))
    except InputError:
        return True  # Then the recording fails, and the error names the file.
    # Volumes that straddle two files make the lengths differ a little.
    even = max(lengths[:-1]) <= 1.1 * min(lengths[:-1]) and lengths[-1] <= 1.1 * lengths[0]
    in_turn = numbers == list(range(numbers[0], numbers[0] + len(paths)))
    return even and in_turn and all(_same_field(*pair) for pair in pairwise(ends))


def _halves(raster: Raster) -> Floats:
    """The mean of the even and the mean of the odd frames, among the file's last few."""
    count = raster.times if raster.times > 1 else raster.depths
    places = [(n, 0) if raster.times > 1 else (0, n) for n in range(count)[-_FRAMES_COMPARED:]]
    frames = np.nan_to_num([raster.read(*at).pixels.mean(axis=2) for at in places])
    return np.array([frames[::2].mean(axis=0), frames[1 % len(frames) :: 2].mean(axis=0)])


def _same_field(ours: Floats, theirs: Floats) -> bool:
    if ours.shape != theirs.shape:
        return False
    with np.errstate(all="ignore"):
        alike = np.nan_to_num(np.corrcoef(np.vstack([ours, theirs]).reshape(4, -1)))
    # If a file's own frames hardly correlate, the test cannot tell, so the files count as alike.
    own = min(alike[0, 1], alike[2, 3])
    return bool(own < 0.3 or alike[:2, 2:].mean() > 0.5 * own)
