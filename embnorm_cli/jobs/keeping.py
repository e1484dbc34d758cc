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
from embnorm_cli.stored.edits import is_unchanged
from embnorm_cli.stored.stamps import read_stamp
from embnorm_cli.stored.writers import STAMP_KEY, Stamp

_LONGEST_SUFFIX = 12


def with_hash(job: Job, sha256: str) -> Job:
    """The job, with the start of the hash in the names of its outputs."""
    return replace(job, stem=job.stem.with_name(f"{job.stem.name}_{sha256[:HASH_DIGITS]}"))


def can_take(job: Job, paths: Iterable[Path], ours: Stamp) -> bool:
    """Whether each is free, or holds this content or a result of this source that need not stay."""
    for place in filter(os.path.lexists, (job.request.base / path for path in paths)):
        if (stamp := read_stamp(place)) is None or not is_unchanged(place, stamp):
            return False
        replaceable = is_from(stamp, job) and not is_kept(stamp, job)
        if stamp.get("sha256") != ours["sha256"] and not replaceable:
            return False
    return True


def is_kept(stamp: Stamp, job: Job) -> bool:
    """Whether an output is that of a reject, from a run that keeps those."""
    if stamp[STAMP_KEY] > 1:
        return bool(stamp.get("kept"))
    # Stamp 1 does not say what kind of run wrote it.
    return rejects(stamp) and (
        job.request.wanted.keeps_rejects
        or os.path.lexists(job.request.base / _evidence_path(job, stamp["sha256"]))
    )


def _evidence_path(job: Job, sha256: str) -> Path:
    suffix = job.source.path.suffix
    suffix = suffix if len(os.fsencode(suffix)) <= _LONGEST_SUFFIX else ""
    return Path(f"{with_hash(job, sha256).stem}_evidence{suffix}")


def keep_evidence(job: Job, original: Original) -> Path:
    """Write the bytes that were judged, under a name that only they can have."""
    assert original.sha256
    path = _evidence_path(job, original.sha256)
    place = job.request.base / path
    if sha256_of([place]) != original.sha256:
        if os.path.lexists(place) and not job.request.wanted.overwrite:
            raise InputError(
                f"{path} exists and is not a copy of this image. "
                "Use another folder with -o, or --overwrite to replace it."
            )
        write_files({path: original.write_to}, base=job.request.base)
    return path


def rejects(stamp: Stamp) -> bool:
    """Whether the stamp's result failed its gate."""
    # A ROI set holds no result, and the files beside it tell.
    settings, result = stamp.get("settings", {}), stamp.get("result")
    if not result or settings.get("quantile") is not None:
        return False
    return fails(result, result["threshold"], settings.get("min_flaw"))
