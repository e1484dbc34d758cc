"""The first pass of --together: describe every file, rank them, and give each job its standing."""

import hashlib
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import mode
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from embnorm_cli.errors import InputError
from embnorm_cli.files.stamps import content_hash
from embnorm_cli.image.views.canvas import sort_of
from embnorm_cli.parts.gathering import SAMPLE, Reference, gather, label_of, references_in
from embnorm_cli.parts.model import Bank, Member, load_network
from embnorm_cli.parts.staging import stage_for
from embnorm_cli.parts.together.ranking import FEWEST_IMAGES, PEERS, compare_all
from embnorm_cli.parts.together.scorer import Standing, Together
from embnorm_cli.reports.record import Outcome, new_record
from embnorm_cli.run.detect import is_resumable
from embnorm_cli.run.job import Job, recording_failure
from embnorm_cli.run.plan import run_jobs
from embnorm_cli.run.scenes import open_parts
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import spaced
from embnorm_cli.support.machine import Mapper, Resources, usable_cores, usable_memory, workers
from embnorm_cli.support.monitor import SILENT, Monitor

# A job by its place in the list, and one of its parts.
Key = tuple[int, str]
# The sample stays decoded, up to this share of the memory. Beyond that it is read again.
_HELD_SHARE = 0.25


class _Sampled(NamedTuple):
    job: int
    reference: Reference
    sort: int
    shape: tuple[int, int]


@dataclass(frozen=True)
class _Described(Outcome):
    member: Member | None = None


def with_standings(jobs: Sequence[Job], shown: int | None, monitor: Monitor) -> list[Job]:
    """The same jobs, each with the scorer for its own file, and `shown` other images to show.

    If all can be resumed and none is to be shown, nothing is computed.
    """
    scorer, request, hashes = jobs[0].scorer, jobs[0].request, [_hash(job) for job in jobs]
    assert isinstance(scorer, Together)
    # Here an image has one thread, and images run side by side.
    resources = request.resources(monitor)._replace(threads=request.jobs or request.threads)
    if jobs[0].request.wanted.resume and shown == 0 and (same := _resumed(jobs, scorer, hashes)):
        return same
    # Files are taken in the order of their content, so neither names nor order matter.
    order = sorted(range(len(jobs)), key=hashes.__getitem__)
    with threadpool_limits(1, "blas"), workers(usable_cores(resources.threads)) as each:
        scorer, members = _describe_sample(jobs, order, scorer, each, resources)
        standings: list[dict[str, Standing | str]] = [{} for _ in jobs]
        rest = [index for index in order if (index, "") not in members]
        # Of a file with several slices, the sample may have only some.
        work = partial(_describe, {(jobs[index].source.path, part) for index, part in members})
        with closing(
            run_jobs(work, [replace(jobs[i], scorer=scorer) for i in rest], monitor)
        ) as results:
            for index, outcomes in zip(rest, results, strict=True):
                for outcome in outcomes:
                    part = outcome.record["part"] or ""
                    if isinstance(outcome, _Described) and outcome.member:
                        members[index, part] = outcome.member
                    else:
                        standings[index][part] = outcome.record["error"]
        keys = sorted(members, key=lambda key: (hashes[key[0]], key[1]))
        ordered = [members[key] for key in keys]
        assert scorer.bank
        found = _standings_of(ordered, scorer.bank, shown, each, resources.monitor)
    lost = [(index, part) for index, errors in enumerate(standings) for part in errors]
    scorer = _of_batch(scorer, hashes, lost)
    for (index, part), standing in zip(keys, found, strict=True):
        standings[index][part] = standing
    return [_with(job, scorer, own) for job, own in zip(jobs, standings, strict=True)]


def _of_batch(scorer: Together, hashes: Sequence[str], lost: Sequence[Key]) -> Together:
    """Stamped with the batch, so that no score is resumed in a batch with more or fewer images."""
    words = sorted([*hashes, *(f"without {hashes[index]} {part}" for index, part in lost)])
    return replace(scorer, digest=hashlib.sha256(repr(words).encode()).hexdigest())


def _resumed(jobs: Sequence[Job], scorer: Together, hashes: Sequence[str]) -> list[Job]:
    """The jobs, if each either does not open or has its result from this same batch."""

    def without(lost: list[int]) -> list[Job]:
        same = _of_batch(scorer, hashes, [(index, "") for index in lost])
        ready = [replace(job, scorer=same) for job in jobs]
        return ready if all(i in lost or is_resumable(job) for i, job in enumerate(ready)) else []

    return without([]) or without([i for i, job in enumerate(jobs) if not _sample_of(0, job, 0)[0]])


def _with(job: Job, scorer: Together, standings: dict[str, Standing | str]) -> Job:
    """A file that has failed once is not read again."""
    if isinstance(error := standings.get(""), str):
        job = replace(job, source=replace(job.source, error=InputError(error)))
    return replace(job, scorer=replace(scorer, standings=standings))


def _describe_sample(
    jobs: Sequence[Job], order: list[int], scorer: Together, each: Mapper, resources: Resources
) -> tuple[Together, dict[Key, Member]]:
    """A sample of the files sets the stage and the axes, and is described on the way."""
    recipe, sample, room = scorer.recipe, list[_Sampled](), _HELD_SHARE * usable_memory()
    first = spaced(order, SAMPLE)
    for index in dict.fromkeys([*first, *order]):
        if index in first or len(sample) < FEWEST_IMAGES:
            more, room = _sample_of(index, jobs[index], room, SAMPLE)
            sample += more
    _require_enough(len(sample))
    # An image with another sort of channels is an error of its own.
    usual = mode(one.sort for one in sample)
    sample = [one for one in sample if one.sort == usual]
    references = [one.reference for one in sample]
    stage = stage_for(
        references, recipe, scorer.ignore, scorer.settings.ignore_boxes, resources.monitor
    )
    network = load_network(recipe, resources._replace(threads=1))
    gathered = gather(references, stage, network, each, resources.monitor)
    keys = [(one.job, one.reference.part) for one in sample]
    one_size = 2 * sum(one.shape == stage.canvas.shape for one in sample) > len(sample)
    scorer = replace(scorer, bank=Bank(stage, gathered.axes, [], []), one_size=one_size)
    return scorer, dict(zip(keys, gathered.members, strict=True))


def _sample_of(index: int, job: Job, room: float, most: int = 1) -> tuple[list[_Sampled], float]:
    """Some of its still images, if they all open; and the bytes that are then left of `room`."""
    sample, left = [], room
    with suppress(InputError):
        for reference in spaced(references_in([job], SILENT), most):
            with reference.opened() as scene:
                scene.without(job.scorer.ignore, job.scorer.settings.ignore_boxes)
            left -= scene.pixels.nbytes + scene.valid.nbytes
            load = partial(_held, scene) if left > 0 else reference.load
            held = reference._replace(name=reference.label, load=load)
            sample.append(_Sampled(index, held, sort_of(scene.pixels.shape[2]), scene.shape))
        return sample, left
    return [], room


def _held(scene: Scene) -> Scene:
    return scene


def _describe(done: set[tuple[Path, str]], job: Job, monitor: Monitor) -> list[Outcome]:
    """What a worker does in the first pass: an outcome for each scene that is not yet `done`."""
    outcomes: list[Outcome] = []
    path, scorer = job.source.path, job.scorer
    assert isinstance(scorer, Together)
    with recording_failure(job, outcomes), open_parts(job, monitor) as (parts, _):
        for part in (part for part in parts if (path, part.name) not in done):
            with recording_failure(job, outcomes, part.name):
                name, resources = label_of(path, part.name), job.request.resources(monitor)
                member = scorer.describe(part.load(), name, resources)
                outcomes.append(_Described(new_record(str(path), part.name, "ok"), member=member))
    return outcomes


def _hash(job: Job) -> str:
    """A file that cannot be read has none; its own job says why."""
    paths: Sequence[Path] = job.source.frames or [job.source.path]
    with suppress(InputError):
        return content_hash(paths) if all(path.is_file() for path in paths) else ""
    return ""


def _standings_of(
    members: Sequence[Member], bank: Bank, shown: int | None, each: Mapper, monitor: Monitor
) -> list[Standing]:
    """Each gets the `shown` ordinary images that are most like it, or with None all the others."""
    _require_enough(len(members))
    looks, order = [member.look for member in members], range(len(members))
    ranking = compare_all(looks, bank.axes.step, bank.stage, each, monitor)
    if ranking.products[1:]:
        sizes = " and ".join(map(str, sorted(ranking.products)))
        monitor.warn(
            f"the batch holds several kinds, of {sizes} images. Each is compared with its own kind."
        )
    lowest_first = sorted(order, key=lambda i: ranking.scores(i).max()) if shown else []
    ordinary = spaced(lowest_first[: (len(members) + 1) // 2], PEERS)

    def others(image: int) -> list[Member]:
        if shown is None:
            return [members[i] for i in order if i != image]
        own = looks[image].colours.astype(np.float32)
        apart = {i: np.abs(looks[i].colours - own).sum() for i in ordinary if i != image}
        return [members[i] for i in sorted(apart, key=apart.__getitem__)[:shown]]

    return [Standing(looks[i], ranking.own[i], ranking.tolerances[i], others(i)) for i in order]


def _require_enough(count: int) -> None:
    """Refuse a batch that is too small to say what is ordinary."""
    if count < FEWEST_IMAGES:
        raise InputError(
            f"--together needs at least {FEWEST_IMAGES} still images, and {count} can be read",
            "Add images, or name a clean one with --reference.",
            option="--together",
        )
