"""Read a page, its baseline and its ignore file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from embnorm_cli.errors import InputError
from embnorm_cli.files.raster import Raster
from embnorm_cli.files.stacks import Part
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Job, Request
from embnorm_cli.run.scenes import open_parts
from embnorm_cli.scene import Scene
from embnorm_cli.screenshots.scorer import Baseline
from embnorm_cli.support.monitor import SILENT, Monitor

if TYPE_CHECKING:
    from embnorm_cli.support.arrays import Mask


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


def load_picture(
    path: Path, scorer: Baseline, request: Request, monitor: Monitor = SILENT
) -> Scene:
    """The picture at `path`, as `scorer` prepares it. An error names the file."""
    try:
        with open_page(Job(Input(path), scorer, request), monitor) as (parts, _):
            return parts[0].load()
    except InputError as error:
        raise error.about(path) from None


def read_ignore(path: Path, baseline: Scene, request: Request) -> "Mask":
    """The pixels of the baseline that the image at `path` marks."""
    from embnorm_cli.files.masks import read_mask

    # Messages give the path as the user did, where that leads to the same file.
    place = path if request.base == Path.cwd() else request.base / path
    return fitting_ignore(read_mask(place, limit=request.max_megapixels), baseline, str(path))


def fitting_ignore(ignore: "Mask", baseline: Scene, name: str) -> "Mask":
    """`ignore`, if it has the baseline's size and leaves something to compare."""
    if ignore.shape != baseline.shape:
        theirs, ours = ("x".join(map(str, one.shape[::-1])) for one in (ignore, baseline))
        raise InputError(
            f"it is {theirs} pixels, but its baseline is {ours}", "Draw it at that size.", file=name
        )
    if ignore.all():
        raise InputError(
            "it marks every pixel, so nothing would be compared",
            "Paint what is to be left out white, on black.",
            file=name,
        )
    return ignore
