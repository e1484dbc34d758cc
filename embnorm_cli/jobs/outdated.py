"""Keep the results of two versions of one input from lying side by side."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from embnorm_cli.jobs.audit import files_of, sha256_of
from embnorm_cli.jobs.job import Job
from embnorm_cli.jobs.keeping import is_kept, with_hash
from embnorm_cli.jobs.stamping import is_from
from embnorm_cli.readers.beside import companions
from embnorm_cli.stored.atomic import OUTPUT_ENDINGS, locked, unreplaceable
from embnorm_cli.stored.edits import is_unchanged
from embnorm_cli.stored.stamps import read_stamp
from embnorm_cli.stored.writers import STAMP_KEY, Stamp
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.text import first_few

# Whether the output with this stamp is outdated.
Test = Callable[[Stamp], bool]


def other_version(job: Job, ours: Stamp) -> Test:
    """The test for outputs of other content. `ours` is empty if the job's file did not open."""
    if ours:
        return lambda stamp: stamp.get("sha256") != ours["sha256"]

    @cache
    def alone() -> str | None:
        return sha256_of(files_of(job))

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
            ending = path.name.removeprefix(job.stem.name)
            aside = Path(f"{with_hash(job, stamp['sha256']).stem}{ending}")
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
    usual = (Path(f"{job.stem}_{ending}") for ending in OUTPUT_ENDINGS)
    for path in usual if job.earlier is None else job.earlier:
        place = job.request.base / path
        stamp = read_stamp(place)
        if not stamp or place.resolve() in job.protected:
            continue
        if is_from(stamp, job) and is_outdated(stamp):
            found[path] = stamp
    return found, {stamp["sha256"] for stamp in found.values() if is_kept(stamp, job)}
