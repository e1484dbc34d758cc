"""Sort the images of a fit by what the user knows: clean, false alarms and flawed."""

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product
from pathlib import Path

from embnorm_cli.errors import InputError
from embnorm_cli.files.marks import Marked, read_marks
from embnorm_cli.files.stamps import content_hash
from embnorm_cli.parts.gathering import Reference, references_in
from embnorm_cli.parts.model_file import RECIPES
from embnorm_cli.parts.page import is_picture
from embnorm_cli.parts.scorer import References
from embnorm_cli.parts.stage import Stage
from embnorm_cli.parts.staging import stage_for
from embnorm_cli.parts.teaching import Sorted
from embnorm_cli.reports.previews import Spot, digest_of
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Job
from embnorm_cli.scene import Scene
from embnorm_cli.screenshots.changes import boxed, same_place_in
from embnorm_cli.screenshots.pictures import change_preview
from embnorm_cli.screenshots.reading import page_pixels
from embnorm_cli.screenshots.scorer import RECIPE_NAME, THRESHOLD
from embnorm_cli.settings import Settings
from embnorm_cli.support.monitor import SILENT, Monitor
from embnorm_cli.support.text import plural

# In seconds. A copy or a checkout of a project may write its marks so long before its images.
_COPYING = 5


def marked_in(paths: Sequence[Path], monitor: Monitor) -> list[Marked]:
    """The marked images of these files. Each must still be there."""
    marked = []
    for path in paths:
        if not (images := read_marks(path).images()):
            monitor.warn(f"{path}: it holds no mark, so it changes nothing.")
        for image in images:
            if not os.path.exists(image.path):  # noqa: PTH110  Path.exists can raise.
                raise InputError(
                    f"the marked image {image.path} is not there",
                    "Run this in the folder in which `embnorm detect` ran, or remove the image's "
                    "rows.",
                    file=path,
                )
        marked += [_without_outdated(image, path, monitor) for image in images]
        if not all(mark.picture for image in images for mark in image.marks):
            monitor.note(f"{path}: marks without a `picture` are checked only by the files' times.")
    return marked


def sort_out(
    good: Sequence[Input],
    bad: Sequence[Input],
    marked: Sequence[Marked],
    like: Job,
    monitor: Monitor,
) -> Sorted:
    """Each file is read as the job `like` reads. An image that is called flawed is no reference."""

    def opened(inputs: Sequence[Input]) -> list[Reference]:
        return references_in([replace(like, source=one) for one in inputs], monitor)

    clean = opened(good)
    if not (bad or marked):
        return Sorted(clean, [], [])
    flawed, cleared = {_key(one): one for one in opened(bad)}, dict[tuple[str, str], Reference]()
    for reference, image in _still_holding(marked, like, clean, monitor):
        if any(mark.mark == "real" for mark in image.marks):
            flawed.setdefault(_key(reference), reference)
        elif image.unmarked:
            monitor.warn(
                f"{image.path}: it was not added, as one of its findings has no mark. "
                "Mark all of them, or remove that row."
            )
        else:
            cleared.setdefault(_key(reference), reference)
    keyed = [(_key(one), one) for one in clean]
    for key, one in (*keyed, *cleared.items()):
        if key in flawed:
            monitor.warn(f"{one.label}: it is also a known flaw, so it is not used as a reference.")
    kept = [one for key, one in keyed if key not in flawed]
    if not kept:
        raise InputError(
            "every clean image is also a known flaw", "Check the folders and the marks."
        )
    added = [cleared[key] for key in sorted(cleared) if key not in flawed]
    return Sorted(kept, added, sorted(flawed.values(), key=lambda one: one.label))


def _still_holding(
    marked: Sequence[Marked], like: Job, clean: Sequence[Reference], monitor: Monitor
) -> Iterator[tuple[Reference, Marked]]:
    """Each image with the rows that are of its picture, unless it has no such mark."""
    reader = like.scorer
    assert isinstance(reader, References)
    boxes = reader.settings.ignore_boxes
    stage = cache(partial(stage_for, clean, reader.recipe, reader.ignore, boxes))
    for image in marked:
        job = replace(like, source=Input(image.path))
        pictures = {*image.unmarked, *(mark.picture for mark in image.marks)} - {""}
        reference, same = _reviewed(job, image.part, pictures, stage)
        marks = [mark for mark in image.marks if mark.picture in ("", *same)]
        if unused := len(image.marks) - len(marks):
            monitor.warn(
                f"{reference.label}: it has changed since the review, so {plural(unused, 'mark')} "
                "went unused. Review it again, or give `fit` the options that `detect` had."
            )
        if marks:
            unmarked = [picture for picture in image.unmarked if picture in ("", *same)]
            yield reference, replace(image, marks=marks, unmarked=unmarked)


def _without_outdated(image: Marked, path: Path, monitor: Monitor) -> Marked:
    """A mark without a hash holds only for an image that is not newer than the marks' file."""
    hashed = [mark for mark in image.marks if mark.picture]
    unused = len(image.marks) - len(hashed)
    if not unused or image.path.stat().st_mtime <= path.stat().st_mtime + _COPYING:
        return image
    monitor.warn(
        f"{image.path}: it was written after {path}, which holds no hash of it, so "
        f"{plural(unused, 'mark')} went unused. If it is the same picture, save {path} again."
    )
    return replace(image, marks=hashed)


def _key(reference: Reference) -> tuple[str, str]:
    """Its file's content and its part, so that a copy under another name is the same."""
    return content_hash(reference.files), reference.part


def _reviewed(
    job: Job, part: str, pictures: Collection[str], stage: Callable[[], Stage]
) -> tuple[Reference, set[str]]:
    """This part of the job's file, and those of the hashes `pictures` that it has.

    The reference raises if the file changes from here on. `stage` gives that of the clean images.
    """
    reference = _part_of(job, part)
    with reference.opened() as scene:
        own = digest_of(scene)
    found, others = {own}, _other_hashes(job, part, scene, stage)
    while not found.issuperset(pictures) and (digest := next(others, None)):
        found.add(digest)

    def unchanged() -> Scene:
        if digest_of(again := reference.load()) != own:
            raise InputError("it changed during the fit", "Run again.")
        return again

    return reference._replace(load=unchanged), found & {*pictures}


def _other_hashes(job: Job, part: str, scene: Scene, stage: Callable[[], Stage]) -> Iterator[str]:
    """The page hashes the pixels that were scored, and `detect` may have had another model."""
    settings = job.scorer.settings
    for recipe, despeckle, channel in product(
        RECIPES.values(), (False, True), {settings.channel, None}
    ):
        reader = References(replace(settings, despeckle=despeckle, channel=channel), recipe=recipe)
        with _part_of(replace(job, scorer=reader), part).opened() as other:
            yield digest_of(other)
    # Under a model of one rendered page, the hash also covers the changes against that page.
    if is_picture(scene) and (page := stage().page):
        new, heat = page_pixels(scene), stage().change_from_page(scene).heat
        gate = Settings(threshold=THRESHOLD)
        regions = boxed(scene, heat, gate, gate.described(RECIPE_NAME)).regions
        spots = [Spot(one.row, one.col, one.score, [], "", one.bbox) for one in regions]
        yield change_preview(scene, spots, same_place_in("", new, page.pixels)).digest


def _part_of(job: Job, part: str) -> Reference:
    if found := [one for one in references_in([job], SILENT) if one.part == part]:
        return found[0]
    raise InputError(
        f"the marks name its part '{part}', which it does not have",
        "Give `fit` the --stack that `detect` had.",
        option="--stack",
        file=job.source.path,
    )
