"""Name and write outputs so that a file name which comes again costs no earlier reject."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from embnorm_cli.errors import InputError
from embnorm_cli.jobs.audit import HASH_DIGITS, Original, sha256_of
from embnorm_cli.jobs.job import Job
from embnorm_cli.jobs.record import fails
from embnorm_cli.jobs.stamping import is_from
from embnorm_cli.stored.atomic import write_files
from embnorm_cli.stored.stamps import read_stamp
from embnorm_cli.stored.writers import Stamp

_LONGEST_SUFFIX = 12


def with_hash(job: Job, sha256: str) -> Job:
    """The job, with the start of the hash in the names of its outputs."""
    return replace(job, stem=job.stem.with_name(f"{job.stem.name}_{sha256[:HASH_DIGITS]}"))


def can_take(job: Job, paths: Iterable[Path], ours: Stamp) -> bool:
    """Whether each is free, or holds this content or a passing result of this source."""
    for place in filter(os.path.lexists, (job.request.base / path for path in paths)):
        if (stamp := read_stamp(place)) is None:
            return False
        if stamp.get("sha256") != ours["sha256"] and (not is_from(stamp, job) or _rejects(stamp)):
            return False
    return True


def keep_evidence(job: Job, original: Original) -> Path:
    """Write the bytes that were judged, under a name that only they can have."""
    assert original.sha256
    suffix = job.source.path.suffix
    suffix = suffix if len(os.fsencode(suffix)) <= _LONGEST_SUFFIX else ""
    path = Path(f"{with_hash(job, original.sha256).stem}_evidence{suffix}")
    place = job.request.base / path
    if sha256_of([place]) != original.sha256:
        if os.path.lexists(place) and not job.request.wanted.overwrite:
            raise InputError(
                f"{path} exists and is not a copy of this image. "
                "Use another folder with -o, or --overwrite to replace it."
            )
        write_files({place: original.write_to})
    return path


def _rejects(stamp: Stamp) -> bool:
    # A ROI set holds no result, and the files beside it tell.
    settings, result = stamp.get("settings", {}), stamp.get("result")
    if not result or settings.get("quantile") is not None:
        return False
    return fails(result, result["threshold"], settings.get("min_flaw"))
