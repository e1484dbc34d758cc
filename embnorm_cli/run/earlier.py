"""Tie outputs to their source, keep earlier rejects, and remove what a rerun has outdated."""

import hashlib
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np

from embnorm_cli import __version__
from embnorm_cli.errors import InputError
from embnorm_cli.files.atomic import OUTPUT_ENDINGS, locked, unreplaceable, write_files
from embnorm_cli.files.signatures import companions
from embnorm_cli.files.stamps import STAMP_VERSION, is_unchanged, read_stamp, running_hashes
from embnorm_cli.files.writers import STAMP_KEY, Stamp
from embnorm_cli.reports.record import fails
from embnorm_cli.run.audit import Original, sha256_of
from embnorm_cli.run.job import Job
from embnorm_cli.run.plan import evidence_path, named, with_hash
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.text import first_few

OVERWRITE = "Use another folder with -o, or --overwrite to replace it."
# Whether the output with this stamp is outdated.
Test = Callable[[Stamp], bool]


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
    hashes = running_hashes([*job.files, *others])
    return {
        STAMP_KEY: STAMP_VERSION,
        "version": __version__,
        # Outputs get published, so they name no folder.
        "source": job.source.path.name,
        "places": sorted(set(map(_hashed, _ways_to_source(job)))),
        "sha256": hashes[-1],
        **({"sha256_alone": hashes[len(job.files) - 1]} if others else {}),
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
        or os.path.lexists(job.request.base / evidence_path(job, stamp["sha256"]))
    )


def keep_evidence(job: Job, original: Original) -> Path:
    """Write the bytes that were judged, under a name that only they can have."""
    assert original.sha256
    path = evidence_path(job, original.sha256)
    place = job.request.base / path
    if sha256_of([place]) != original.sha256:
        if os.path.lexists(place) and not job.request.wanted.overwrite:
            cause = f"{path} exists and is not a copy of this image"
            raise InputError(cause, OVERWRITE, option="--overwrite")
        write_files({path: original.write_to}, base=job.request.base)
    return path


def rejects(stamp: Stamp) -> bool:
    """Whether the stamp's result failed its gate."""
    # A ROI set holds no result, and the files beside it tell.
    settings, result = stamp.get("settings", {}), stamp.get("result")
    if not result or settings.get("quantile") is not None:
        return False
    return fails(result, result["threshold"], settings.get("min_flaw"))


def other_version(job: Job, ours: Stamp) -> Test:
    """The test for outputs of other content. `ours` is empty if the job's file did not open."""
    if ours:
        return lambda stamp: stamp.get("sha256") != ours["sha256"]
    alone = cache(partial(sha256_of, job.files))

    def differs(stamp: Stamp) -> bool:
        # Which sidecars count is known only once the file opens, and stamp 1 has one hash for all.
        if stamp[STAMP_KEY] == 1 and any(companions(job.request.base / job.source.path)):
            return False
        return alone() not in (None, stamp.get("sha256_alone", stamp.get("sha256")))

    return differs


def remove_outdated(job: Job, is_outdated: Test, monitor: Monitor) -> None:
    """Remove these outputs, but no edited file and no kept reject. Say what became of each."""
    done: dict[str, list[Path]] = {}
    with locked(job.request.base / job.stem):
        found, kept = _outdated(job, is_outdated)
        for path, stamp in found.items():
            if stamp.get("sha256") in kept:
                if job.request.wanted.evidence:  # A live run would say so for every image.
                    continue
                verdict = "kept, as the record of an earlier reject"
            elif not is_unchanged(job.request.base / path, stamp):
                verdict = "outdated but edited, and so kept"
            else:
                try:
                    (job.request.base / path).unlink()
                    verdict = "removed as outdated"
                except OSError as error:
                    monitor.warn(str(unreplaceable(path, error, "remove the outdated")))
                    continue
            done.setdefault(verdict, []).append(path)
    for verdict, paths in done.items():
        monitor.note(f"{verdict}: {first_few(paths)}.")


def set_rejects_aside(job: Job, is_outdated: Test, monitor: Monitor) -> None:
    """Put the hash into the names of kept rejects, for a run that takes the ordinary names."""
    base, moved = job.request.base, []
    found, kept = _outdated(job, is_outdated)
    for path, stamp in found.items():
        if stamp.get("sha256") in kept:
            ending = path.name.removeprefix(f"{job.stem.name}_")
            aside = named(with_hash(job, stamp["sha256"]), "", ending)
            try:
                if not os.path.lexists(base / aside):
                    with suppress(FileNotFoundError):  # Another run was quicker.
                        (base / path).rename(base / aside)
                        moved.append(aside)
            except OSError as error:
                raise unreplaceable(path, error, "rename") from None
    if moved:
        monitor.note(f"an earlier reject is kept as {first_few(moved)}.")


def _outdated(job: Job, is_outdated: Test) -> tuple[dict[Path, Stamp], set[str]]:
    """The source's outdated outputs with their stamps, and the hashes of the kept rejects."""
    found = {}
    # A live run's folder grows without end, so there the names are tried, and not listed.
    usual = (named(job, "", ending) for ending in OUTPUT_ENDINGS)
    for path in usual if job.earlier is None else job.earlier:
        place = job.request.base / path
        stamp = read_stamp(place)
        if not stamp or place.resolve() in job.protected:
            continue
        if is_from(stamp, job) and is_outdated(stamp):
            found[path] = stamp
    return found, {stamp["sha256"] for stamp in found.values() if is_kept(stamp, job)}
