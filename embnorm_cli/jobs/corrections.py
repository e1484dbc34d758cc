"""Sort the images of a fit by what the user knows: clean, false alarms and flawed."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from embnorm_cli.errors import InputError
from embnorm_cli.jobs.discover import Input
from embnorm_cli.jobs.fit import references_in
from embnorm_cli.jobs.job import Job
from embnorm_cli.scorers.references.gathering import Reference
from embnorm_cli.stored.marks import Marked, read_marks
from embnorm_cli.stored.stamps import content_hash
from embnorm_cli.support.monitor import Monitor

# A scene by its file's content and its part, so that a copy under another name is the same.
Scenes = dict[tuple[str, str], Reference]


class Sorted(NamedTuple):
    """cleared : the images whose findings were marked false."""

    clean: list[Reference]
    cleared: list[Reference]
    flawed: list[Reference]


def marked_in(paths: Sequence[Path], monitor: Monitor) -> list[Marked]:
    """The marked images of these files. Each must still be there."""
    marked = []
    for path in paths:
        if not (images := read_marks(path).images()):
            monitor.warn(f"{path}: it holds no mark, so it changes nothing.")
        for image in images:
            if not os.path.exists(image.path):  # noqa: PTH110  Path.exists can raise.
                raise InputError(
                    f"{path}: the marked image {image.path} is not there. Run this in the folder "
                    "in which `embnorm detect` ran, or remove the image's rows."
                )
        marked += images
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
    flawed, cleared = _by_content(opened(bad)), Scenes()
    for image in marked:
        scene = _by_content([_scene_of(image, opened)])
        if any(mark.mark == "real" for mark in image.marks):
            flawed = scene | flawed
        elif image.open_findings:
            monitor.warn(
                f"{image.path}: it was not added, as one of its findings has no mark. "
                "Mark all of them, or remove that row."
            )
        else:
            cleared = scene | cleared
    keyed = [(_key(one), one) for one in clean]
    for key, one in (*keyed, *cleared.items()):
        if key in flawed:
            monitor.warn(f"{one.label}: it is also a known flaw, so it is not used as a reference.")
    kept = [one for key, one in keyed if key not in flawed]
    if not kept:
        raise InputError("every clean image is also a known flaw. Check the folders and the marks.")
    added = [cleared[key] for key in sorted(cleared) if key not in flawed]
    return Sorted(kept, added, sorted(flawed.values(), key=lambda one: one.label))


def _scene_of(image: Marked, opened: Callable[[Sequence[Input]], list[Reference]]) -> Reference:
    scenes = opened([Input(image.path)])
    if found := [one for one in scenes if one.part == image.part]:
        return found[0]
    raise InputError(
        f"{image.path}: the marks name its part '{image.part}', which it does not have. "
        "Give `fit` the --stack that `detect` had."
    )


def _by_content(references: Sequence[Reference]) -> Scenes:
    return {_key(one): one for one in references}


def _key(reference: Reference) -> tuple[str, str]:
    return content_hash(reference.files), reference.part
