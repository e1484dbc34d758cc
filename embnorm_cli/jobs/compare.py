"""`embnorm compare` on one page: read it and its baseline, and return its record."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from embnorm_cli.errors import InputError
from embnorm_cli.jobs import detect
from embnorm_cli.jobs.discover import Input
from embnorm_cli.jobs.job import Job, Request, recording_failure
from embnorm_cli.jobs.pairs import Pair
from embnorm_cli.jobs.record import Outcome, collecting
from embnorm_cli.jobs.scenes import open_parts
from embnorm_cli.jobs.suite import unscored_record
from embnorm_cli.readers.raster import Raster
from embnorm_cli.readers.stacks import Part
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.baseline.scorer import Baseline, Picture
from embnorm_cli.support.monitor import SILENT, Monitor

if TYPE_CHECKING:
    from embnorm_cli.support.arrays import Mask


def process(job: Job, monitor: Monitor) -> list[Outcome]:
    """The page's one outcome. It raises nothing but an interrupt."""
    pair, scorer = job.pair, job.scorer
    assert pair is not None
    assert isinstance(scorer, Baseline)
    outcomes: list[Outcome] = []
    with recording_failure(job, outcomes):
        if pair.is_new or pair.is_missing:
            outcomes.append(_unpaired(job, pair, scorer, monitor))
        else:
            if pair.shot.error:
                raise InputError(pair.shot.error)
            outcomes += detect.process(_ready(job, pair, scorer), monitor, open_page)
    return outcomes


@contextmanager
def open_page(job: Job, monitor: Monitor) -> Iterator[tuple[list[Part], Raster]]:
    """As `open_parts`, for a file that must hold one picture."""
    with open_parts(job, replace(monitor, note=SILENT.note)) as (parts, raster):
        if (frames := raster.times * raster.depths) > 1:
            raise InputError(
                f"it holds {frames} frames, and only single pictures are compared. "
                "Save each frame as a file of its own."
            )
        yield parts, raster


def load_picture(
    path: Path, scorer: Baseline, request: Request, monitor: Monitor = SILENT
) -> Scene:
    """The picture at `path`, as `scorer` prepares it. An error names the file."""
    try:
        with open_page(Job(Input(path), scorer, request), monitor) as (parts, _):
            return parts[0].load()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_ignore(path: Path, baseline: Scene, request: Request) -> "Mask":
    """The pixels of the baseline that the image at `path` marks."""
    from embnorm_cli.readers.masks import read_mask

    # Messages give the path as the user did, where that leads to the same file.
    place = path if request.base == Path.cwd() else request.base / path
    return fitting_ignore(read_mask(place, limit=request.max_megapixels), baseline, str(path))


def fitting_ignore(ignore: "Mask", baseline: Scene, name: str) -> "Mask":
    """`ignore`, if it has the baseline's size and leaves something to compare."""
    if ignore.shape != baseline.shape:
        theirs, ours = ("x".join(map(str, one.shape[::-1])) for one in (ignore, baseline))
        raise InputError(
            f"{name}: it is {theirs} pixels, but its baseline is {ours}. Draw it at that size."
        )
    if ignore.all():
        raise InputError(
            f"{name}: it marks every pixel, so nothing would be compared. "
            "Paint what is to be left out white, on black."
        )
    return ignore


def _ready(job: Job, pair: Pair, scorer: Baseline) -> Job:
    """The job with its ignore file read, and with pictures that are decoded at most once."""
    pictures = [Picture(name, cache(load)) for name, load in scorer.pictures]
    ignore = read_ignore(pair.ignore, pictures[0].load(), job.request) if pair.ignore else None
    return replace(job, scorer=replace(scorer, pictures=pictures, ignore=ignore))


def _unpaired(job: Job, pair: Pair, scorer: Baseline, monitor: Monitor) -> Outcome:
    """A new page must be readable. A missing one is missing, whatever its baseline holds."""
    started = time.perf_counter()
    monitor, warnings = collecting(monitor)
    scene = None
    if pair.is_new:
        record = unscored_record(job, "new", None)
        with open_page(job, monitor) as (parts, _):
            scene = parts[0].load()
        record |= {"height": scene.shape[0], "width": scene.shape[1]}
    else:
        record = unscored_record(job, "missing", pair.baseline)
        try:
            scene = load_picture(pair.baseline, scorer, job.request)
        except InputError as error:
            warnings.append(str(error))
    preview = None
    if scene is not None and job.request.wanted.previews:
        from embnorm_cli.jobs.previews import whole_preview

        preview = whole_preview(scene)
    record |= {"warnings": warnings, "seconds": round(time.perf_counter() - started, 3)}
    return Outcome(record, preview=preview)
