"""What ties an output to its source and to the options that made it."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from embnorm_cli import __version__
from embnorm_cli.jobs.job import Job
from embnorm_cli.stored.stamps import STAMP_VERSION, content_hash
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
    source = request.base / job.source.path
    return {
        STAMP_KEY: STAMP_VERSION,
        "version": __version__,
        "source": os.path.abspath(source),  # noqa: PTH100
        "relative": _relative(source, (request.base / job.stem).parent),
        "sha256": content_hash([*(request.base / path for path in files), *others]),
        "request": asked.hexdigest(),
    }


def is_current(stamp: Stamp | None, ours: Stamp) -> bool:
    """Whether an output came from this content and these options, wherever they lay."""
    return stamp is not None and all(stamp.get(key) == ours[key] for key in ("sha256", "request"))


def is_from(stamp: Stamp, job: Job) -> bool:
    """Whether an output came from a file in the place of the job's source, whatever it held."""
    source, folder = job.request.base / job.source.path, (job.request.base / job.stem).parent
    same_place = stamp["source"] == os.path.abspath(source)  # noqa: PTH100
    return same_place or stamp.get("relative") == _relative(source, folder)


def _relative(source: Path, folder: Path) -> str:
    try:
        return Path(
            os.path.relpath(source.parent.resolve() / source.name, folder.resolve())
        ).as_posix()
    except ValueError:  # Another drive, on Windows.
        return str(source)
