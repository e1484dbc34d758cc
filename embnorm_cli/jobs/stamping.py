"""What ties an output to its source and to the options that made it."""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from embnorm_cli import __version__
from embnorm_cli.jobs.job import Job
from embnorm_cli.stored.stamps import STAMP_VERSION, content_hash, running_hashes
from embnorm_cli.stored.writers import STAMP_KEY, Stamp


def source_stamp(job: Job, others: Sequence[Path] = ()) -> Stamp:
    """What identifies the job's source, its content and all that shapes its result.

    `others` are the files that were read with it.
    """
    request, scorer = job.request, job.scorer
    asked = hashlib.sha256(repr((__version__, scorer.settings, scorer.identity)).encode())
    if scorer.ignore is not None:
        asked.update(np.packbits(scorer.ignore).tobytes())
    if request.wanted.index_sets:
        asked.update(repr(request.wanted.index_sets).encode())
    if request.wanted.rois:
        asked.update(content_hash([request.base / request.wanted.rois]).encode())
    if request.wanted.frame_rate:
        asked.update(repr(request.wanted.frame_rate).encode())
    files = job.source.frames or (job.source.path,)
    hashes = running_hashes([*(request.base / path for path in files), *others])
    return {
        STAMP_KEY: STAMP_VERSION,
        "version": __version__,
        # Outputs get published, so they name no folder.
        "source": job.source.path.name,
        "places": sorted(set(map(_hashed, _ways_to_source(job)))),
        "sha256": hashes[-1],
        **({"sha256_alone": hashes[len(files) - 1]} if others else {}),
        "request": asked.hexdigest(),
    }


def is_current(stamp: Stamp | None, ours: Stamp) -> bool:
    """Whether an output came from this content and these options, wherever they lay."""
    return stamp is not None and all(stamp.get(key) == ours[key] for key in ("sha256", "request"))


def is_from(stamp: Stamp, job: Job) -> bool:
    """Whether an output came from a file in the place of the job's source, whatever it held."""
    ways = _ways_to_source(job)
    if stamp[STAMP_KEY] == 1:
        source = os.path.realpath(job.request.base / job.source.path)
        return stamp.get("relative") in ways or os.path.realpath(stamp["source"]) == source
    return any(_hashed(way) in stamp.get("places", ()) for way in ways)


def _ways_to_source(job: Job) -> list[str]:
    """From the outputs' folder, so that a project can move: as named, and with links followed."""
    source = job.request.base / job.source.path
    folder = (job.request.base / job.stem).parent.resolve()
    ways = [source, source.parent.resolve() / source.name]
    with suppress(ValueError):  # Another drive, on Windows.
        ways = [Path(os.path.relpath(way, folder)) for way in ways]
    return [way.as_posix() for way in ways]


def _hashed(way: str) -> str:
    return hashlib.sha256(os.fsencode(way)).hexdigest()[:16]
