"""Choose one image's findings for the review page, and find the files to show beside them."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.findings.contacts import contacts_of
from embnorm_cli.reports.previews import Candidate, Preview, Spot, holds, preview
from embnorm_cli.reports.record import Record
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Job
from embnorm_cli.run.scenes import open_parts
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats
from embnorm_cli.support.monitor import SILENT
from embnorm_cli.support.text import length_and_width

_CONTACTS_A_REGION = 4
_DEPTH, _MOST_FOLDERS, _MOST_CANDIDATES = 3, 300, 20
_WITH_PART = re.compile(r"(.+) \[([^][]+)\]")


def preview_for(job: Job, record: Record, scene: Scene, heatmap: Floats) -> Preview:
    """The findings are the contacts if there are any, or else the regions, or the hottest pixel."""
    scorer = job.scorer
    gate, scale = scorer.settings.threshold, scorer.scale(scene.kind)
    if own := scorer.preview(scene, record):
        return own
    pivot = gate or scale.warm
    if not scale.fixed and gate is None:
        pivot *= float(np.nanmedian(heatmap)) or record["score"] or 1
    spots = [_contact(one) for one in record.get("contacts", ())]
    if not spots and gate and (regions := record["regions"]):
        objects = contacts_of(scene, heatmap, most=_CONTACTS_A_REGION * len(regions), above=gate)
        spots = [_region(one, contact_under(one, objects)) for one in regions]
    if not spots:
        row, column = (scene.step * n for n in divmod(int(np.nanargmax(heatmap)), heatmap.shape[1]))
        spots = [Spot(row, column, record["score"], [], "the hottest spot")]
    reference_at = scorer.counterpart(scene, record["part"] or "", partial(candidates, job))
    return preview(scene, heatmap, pivot, spots, reference_at, fine=gate is not None)


def _contact(one: Record) -> Spot:
    size = length_and_width(one["length"], one["width"], one["unit"])
    return Spot(one["row"], one["col"], one["score"], one["outline"], size, measured=one)


def contact_under(region: Record, contacts: Sequence[Record]) -> Record | None:
    """The one that has the peak of a gate's region, and so its score. Its box may hold others."""
    same = (one for one in contacts if math.isclose(one["score"], region["score"], rel_tol=1e-6))
    return next((one for one in same if holds(region, one) or holds(one, region)), None)


def _region(region: Record, contact: Record | None) -> Spot:
    """At its peak, with the outline and the size that --contacts gives to any object there."""
    top, left, bottom, right = region["bbox"]
    size = length_and_width(right - left, bottom - top, "px")
    if contact:
        own = {key: region[key] for key in ("row", "col", "score", "bbox")}
        return _contact(contact | own)._replace(heat_size=size)
    outline = [[top, left], [top, right], [bottom, right], [bottom, left]]
    return Spot(region["row"], region["col"], region["score"], outline, f"heat of {size}")


def candidates(job: Job, name: str, places: Sequence[Path]) -> Iterator[Candidate]:
    """The files of this name in or below `places` and the current folder, nearest first."""
    base, sliced = job.request.base, _WITH_PART.fullmatch(name)
    file, part = sliced.groups() if sliced else (name, "")
    paths = (folder / file for place in (*places, base) for folder in _folders(base / place))
    # A pipe would block, and Path.is_file can raise.
    found = (path for path in paths if os.path.isfile(path))  # noqa: PTH113
    for path in islice(found, _MOST_CANDIDATES):
        yield path, partial(_load, replace(job, source=Input(path)), part)


@lru_cache(64)
def _folders(place: Path) -> list[Path]:
    """The folder that is or holds `place`, and some levels of those in it."""
    found = level = [place if os.path.isdir(place) else place.parent]  # noqa: PTH112
    for _ in range(_DEPTH):
        inner = (one for folder in level for one in _subfolders(folder))
        level = list(islice(inner, _MOST_FOLDERS - len(found)))
        found = found + level
    return found


def _subfolders(folder: Path) -> list[Path]:
    try:
        with os.scandir(folder) as entries:
            names = [one.name for one in entries if one.is_dir(follow_symlinks=False)]
    except OSError:
        return []
    return [folder / name for name in sorted(names) if not name.startswith(".")]


def _load(job: Job, name: str) -> Scene:
    with open_parts(job, SILENT) as (parts, _):
        for part in parts:
            if part.name == name:
                return part.load()
    raise InputError(f"it has no part '{name}'", "Check the file.")
