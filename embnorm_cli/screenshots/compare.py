"""`embnorm compare` on one page: read it, its baseline and its ignore file, and judge it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from embnorm_cli.errors import InputError
from embnorm_cli.files.raster import Raster
from embnorm_cli.files.signatures import blaming
from embnorm_cli.files.stacks import Part
from embnorm_cli.reports.previews import Preview, Spot
from embnorm_cli.reports.record import Outcome
from embnorm_cli.run import detect
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Job, Request, recording_failure
from embnorm_cli.run.scenes import open_parts
from embnorm_cli.scene import Scene
from embnorm_cli.scorer import Scorer
from embnorm_cli.screenshots.pairs import Pair
from embnorm_cli.screenshots.pictures import whole_preview
from embnorm_cli.screenshots.scorer import Baseline
from embnorm_cli.screenshots.suite import PageJob, unscored_record
from embnorm_cli.support.arrays import Mask
from embnorm_cli.support.monitor import SILENT, Monitor

# A mask that hides more of a page is most likely inverted.
_MOST_IGNORED = 0.9


def process(job: PageJob, monitor: Monitor) -> list[Outcome]:
    """The page's one outcome. It raises nothing but an interrupt."""
    assert isinstance(job.scorer, Baseline)
    outcomes: list[Outcome] = []
    with recording_failure(job, outcomes):
        if job.pair.is_new or job.pair.is_missing:
            return [_unpaired(job)]
        if job.source.error:
            raise job.source.error
        scorer = against(job.pair, job.scorer, job.request)
        return detect.process(replace(job, scorer=scorer), monitor, open_page)
    return outcomes


def against(pair: Pair, scorer: Baseline, request: Request, monitor: Monitor = SILENT) -> Baseline:
    """The scorer with the pair's ignore file, and with pictures that are decoded at most once."""
    pictures = {
        str(path): cache(partial(load_picture, path, scorer, request, monitor))
        for path in (pair.baseline, *pair.accepted)
    }
    if not (path := pair.ignore):
        return replace(scorer, pictures=pictures)
    from embnorm_cli.files.masks import read_mask

    # Messages give the path as the user did, where that leads to the same file.
    place = path if request.base == Path.cwd() else request.base / path
    ignore = read_mask(place, limit=request.max_megapixels)
    ignore = fitting_ignore(ignore, pictures[str(pair.baseline)](), str(path))
    return replace(scorer, pictures=pictures, ignore=ignore)


def _unpaired(job: PageJob) -> Outcome:
    """A new page must be readable. A missing one is missing, whatever its baseline holds."""
    started, pair, scene = time.perf_counter(), job.pair, None
    if pair.is_new:
        record = unscored_record(job, "new", None)
        with open_page(job, Monitor(warn=record["warnings"].append)) as (parts, _):
            scene = parts[0].load()
        record |= {"height": scene.shape[0], "width": scene.shape[1]}
    else:
        record = unscored_record(job, "missing", pair.baseline)
        try:
            scene = load_picture(pair.baseline, job.scorer, job.request)
        except InputError as error:
            record["warnings"].append(str(error))
    record["seconds"] = round(time.perf_counter() - started, 3)
    if not job.request.wanted.previews:
        return Outcome(record)
    # A page without a picture still needs a finding to mark.
    blank = Preview(0, None, None, [Spot(0, 0, 0, [], "no picture")], [], boxes=True)
    return Outcome(record, preview=whole_preview(scene) if scene else blank)


@contextmanager
def open_page(job: Job, monitor: Monitor) -> Iterator[tuple[list[Part], Raster]]:
    """As `open_parts`, for a file that must hold one picture."""
    with open_parts(job, replace(monitor, note=SILENT.note)) as (parts, raster):
        if (frames := raster.times * raster.depths) > 1:
            raise InputError(
                f"it holds {frames} frames, and only single pictures are compared",
                "Save each frame as a file of its own.",
            )
        yield parts, raster


def load_picture(path: Path, scorer: Scorer, request: Request, monitor: Monitor = SILENT) -> Scene:
    """The picture at `path`, as `scorer` prepares it. An error names the file."""
    with blaming(path), open_page(Job(Input(path), scorer, request), monitor) as (parts, _):
        return parts[0].load()


def fitting_ignore(ignore: Mask, baseline: Scene, name: str) -> Mask:
    """`ignore`, if it has the baseline's size and leaves enough to compare."""
    if ignore.shape != baseline.shape:
        theirs, ours = ("x".join(map(str, one.shape[::-1])) for one in (ignore, baseline))
        raise InputError(
            f"it is {theirs} pixels, but its baseline is {ours}", "Draw it at that size.", file=name
        )
    if (share := ignore.mean()) > _MOST_IGNORED:
        raise InputError(
            f"it hides {share:.1%} of the page, and a mask may hide at most {_MOST_IGNORED:.0%}",
            "Paint what is to be left out white, on black, or take a picture of a smaller part.",
            file=name,
        )
    return ignore
