"""Find the file of an image that a scorer knows only by name, to show it beside a finding."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path

from embnorm_cli.errors import InputError
from embnorm_cli.reports.previews import Candidate
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Job
from embnorm_cli.run.scenes import open_parts
from embnorm_cli.scene import Scene
from embnorm_cli.support.monitor import SILENT

_DEPTH, _MOST_FOLDERS, _MOST_CANDIDATES = 3, 300, 20
_WITH_PART = re.compile(r"(.+) \[([^][]+)\]")


def candidates(job: Job, name: str, places: Sequence[Path]) -> Iterator[Candidate]:
    """The files of this name in or below `places` and the current folder, nearest first."""
    base, sliced = job.request.base, _WITH_PART.fullmatch(name)
    file, part = sliced.groups() if sliced else (name, "")
    paths = (folder / file for place in (*places, base) for folder in _folders(base / place))
    # A pipe would block, and Path.is_file can raise.
    found = (path for path in paths if os.path.isfile(path))  # noqa: PTH113
    for path in islice(found, _MOST_CANDIDATES):
        yield Candidate(path, partial(_load, replace(job, source=Input(path)), part))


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
    raise InputError(f"it has no part '{name}'.")
