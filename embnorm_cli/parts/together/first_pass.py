"""The first pass of --together: describe every file, rank them, and give each job its standing."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import mode

from threadpoolctl import threadpool_limits

from embnorm_cli.errors import InputError
from embnorm_cli.files.stamps import content_hash
from embnorm_cli.image.views.canvas import sort_of
from embnorm_cli.parts.gathering import SAMPLE, Reference, gather, label_of, references_in
from embnorm_cli.parts.model import Bank, Member, load_network
from embnorm_cli.parts.staging import stage_for
from embnorm_cli.parts.together.ranking import FEWEST_IMAGES, Standing, standings_of
from embnorm_cli.parts.together.scorer import Together
from embnorm_cli.reports.record import Outcome, new_record
from embnorm_cli.run.detect import is_resumable
from embnorm_cli.run.job import Job, recording_failure
from embnorm_cli.run.plan import run_jobs
from embnorm_cli.run.scenes import open_parts
from embnorm_cli.support.arrays import spaced
from embnorm_cli.support.machine import Mapper, Resources, usable_cores, usable_memory, workers
from embnorm_cli.support.monitor import SILENT, Monitor

# A job by its place in the list, and one of its parts.
Key = tuple[int, str]
# An image, its sort of channels, and its shape.
_Sampled = tuple[Reference, int, tuple[int, int]]
# The sample stays decoded if files of its size fit into this share of the memory.
_HELD_SHARE = 0.25


@dataclass(frozen=True, kw_only=True)
class _Described(Outcome):
    member: Member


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
        rest = [index for index in order if (index, "") not in members]
        # Of a file with several slices, the sample may have only some.
        work = partial(_describe, {(jobs[index].source.path, part) for index, part in members})
        due, lost = [replace(jobs[index], scorer=scorer) for index in rest], dict[Key, str]()
        with closing(run_jobs(work, due, monitor)) as results:
            for index, outcomes in zip(rest, results, strict=True):
                for outcome in outcomes:
                    key = index, outcome.record["part"] or ""
                    if isinstance(outcome, _Described):
                        members[key] = outcome.member
                    else:
                        lost[key] = outcome.record["error"]
        _require_enough(len(members))
        keys = sorted(members, key=lambda key: (hashes[key[0]], key[1]))
        assert scorer.bank
        found = standings_of([members[key] for key in keys], scorer.bank, shown, each, monitor)
    return _ready(jobs, scorer, hashes, {**lost, **dict(zip(keys, found, strict=True))})


def _ready(
    jobs: Sequence[Job], scorer: Together, hashes: list[str], found: Mapping[Key, Standing | str]
) -> list[Job]:
    """Each job with the standings of its parts, or with why they have none."""
    words, standings = list(hashes), [dict[str, Standing | str]() for _ in jobs]
    for (index, part), one in found.items():
        standings[index][part] = one
        words += [f"without {hashes[index]} {part}"] if isinstance(one, str) else []
    # Stamped with the batch, so that no score is resumed in a batch with more or fewer images.
    digest, ready = hashlib.sha256(repr(sorted(words)).encode()).hexdigest(), []
    for job, own in zip(jobs, standings, strict=True):
        if isinstance(error := own.get(""), str) and error:  # Such a file is not read again.
            job = replace(job, source=replace(job.source, error=InputError(error)))
        ready.append(replace(job, scorer=replace(scorer, digest=digest, standings=own)))
    return ready


def _resumed(jobs: Sequence[Job], scorer: Together, hashes: list[str]) -> list[Job]:
    """The jobs, if each either does not open or has its result from this same batch."""

    def without(lost: list[int]) -> list[Job]:
        ready = _ready(jobs, scorer, hashes, {(index, ""): "" for index in lost})
        return ready if all(i in lost or is_resumable(job) for i, job in enumerate(ready)) else []

    return without([]) or without([i for i, job in enumerate(jobs) if not _sample_of(job, 1)])


def _describe_sample(
    jobs: Sequence[Job], order: list[int], scorer: Together, each: Mapper, resources: Resources
) -> tuple[Together, dict[Key, Member]]:
    """A sample of the files sets the stage and the axes, and is described on the way."""
    first, sample = spaced(order, SAMPLE), dict[Key, _Sampled]()
    for index in dict.fromkeys([*first, *order]):
        if index in first or len(sample) < FEWEST_IMAGES:
            sample |= {(index, one[0].part): one for one in _sample_of(jobs[index], SAMPLE)}
    _require_enough(len(sample))
    # An image with another sort of channels is an error of its own.
    usual = mode(sort for _, sort, _ in sample.values())
    sample = {key: one for key, one in sample.items() if one[1] == usual}
    references, _, shapes = zip(*sample.values(), strict=True)
    boxes = scorer.settings.ignore_boxes
    stage = stage_for(references, scorer.recipe, scorer.ignore, boxes, resources.monitor)
    # A batch may hold several products, which share no ground.
    stage = replace(stage, ground=None)
    network = load_network(scorer.recipe, resources._replace(threads=1))
    gathered = gather(references, stage, network, each, resources.monitor)
    one_size = 2 * shapes.count(stage.canvas.shape) > len(sample)
    scorer = replace(scorer, bank=Bank(stage, gathered.axes, [], []), one_size=one_size)
    return scorer, dict(zip(sample, gathered.members, strict=True))


def _sample_of(job: Job, most: int) -> list[_Sampled]:
    """Some of its still images, if they all open."""
    sample = []
    with suppress(InputError):
        for reference in (references := spaced(references_in([job], SILENT), most)):
            with reference.opened() as scene:
                scene.without(job.scorer.ignore, job.scorer.settings.ignore_boxes)
            size = (scene.pixels.nbytes + scene.valid.nbytes) * len(references) * SAMPLE
            load = partial(copy, scene) if size < _HELD_SHARE * usable_memory() else reference.load
            held = reference._replace(name=reference.label, load=load)
            sample.append((held, sort_of(scene.pixels.shape[2]), scene.shape))
        return sample
    return []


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


def _require_enough(count: int) -> None:
    """Refuse a batch that is too small to say what is ordinary."""
    if count < FEWEST_IMAGES:
        raise InputError(
            f"--together needs at least {FEWEST_IMAGES} still images, and {count} can be read",
            "Add images, or name a clean one with --reference.",
            option="--together",
        )
