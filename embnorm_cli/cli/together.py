"""--together: one pass for the network, then the comparison, before any image is written."""

import hashlib
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from statistics import mode
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from embnorm_cli.cli.console import Console
from embnorm_cli.cli.options import Running
from embnorm_cli.cli.running import job_results
from embnorm_cli.errors import InputError
from embnorm_cli.jobs.detect import is_resumable
from embnorm_cli.jobs.fit import references_in
from embnorm_cli.jobs.job import Common, Job
from embnorm_cli.jobs.tasks import look_task
from embnorm_cli.scorers.references.gathering import (
    Reference,
    gather,
    sample_for_axes,
    spaced,
    stage_for,
)
from embnorm_cli.scorers.references.looks import Look
from embnorm_cli.scorers.references.model import load_network
from embnorm_cli.scorers.together.ranking import FEWEST_IMAGES, Batch, compare_all
from embnorm_cli.stored.stamps import content_hash
from embnorm_cli.support.arrays import Floats
from embnorm_cli.support.machine import usable_cores
from embnorm_cli.support.monitor import SILENT
from embnorm_cli.support.threads import workers
from embnorm_cli.views.canvas import sort_of

_FILES_FOR_AXES = 24
# A job by its place in the list, and one of its parts.
Key = tuple[int, str]


class Compared(NamedTuple):
    """`keys` and `looks` are in the order of the `batch`; `errors` say why others are not in it."""

    common: Common
    keys: list[Key]
    looks: list[Look]
    batch: Batch
    errors: dict[Key, str]


def scored_jobs(
    jobs: Sequence[Job], running: Running, console: Console, scheduler: str | None
) -> list[Job]:
    """The same jobs, each with its scores. If all can be resumed, nothing is computed."""
    hashes = [_hash(job) for job in jobs]
    whole = hashlib.sha256("".join(sorted(hashes)).encode()).hexdigest()
    request = replace(jobs[0].request, model_hash=whole)
    jobs = [replace(job, request=request) for job in jobs]
    if request.resume and all(is_resumable(job) or not _readable(job) for job in jobs):
        return jobs
    found = compare_jobs(jobs, running, console, scheduler, hashes)
    scores: list[dict[str, Floats | str]] = [{} for _ in jobs]
    for image, (index, part) in enumerate(found.keys):
        scores[index][part] = found.batch.scores(image)
    if found.batch.products[1:]:
        sizes = " and ".join(map(str, sorted(found.batch.products)))
        console.warning(
            f"the batch has kinds of {sizes} images. Each is compared with its own kind."
        )
    for (index, part), error in found.errors.items():
        scores[index][part] = error
    request = replace(request, common=Common(found.common.stage))
    return [
        replace(job, request=request, scores=own) for job, own in zip(jobs, scores, strict=True)
    ]


def compare_jobs(
    jobs: Sequence[Job],
    running: Running,
    console: Console,
    scheduler: str | None = None,
    hashes: Sequence[str] = (),
) -> Compared:
    """Files are taken in the order of their content, so neither names nor order matter."""
    hashes = hashes or [_hash(job) for job in jobs]
    order, request = sorted(range(len(jobs)), key=hashes.__getitem__), jobs[0].request
    threads = usable_cores(running.jobs or request.threads)
    with threadpool_limits(1, "blas"), workers(threads) as each:
        first = spaced(order, _FILES_FOR_AXES)
        sample = [(index, one) for index in first for one in _readable(jobs[index])]
        for index in order:
            if len(sample) < FEWEST_IMAGES and index not in first:
                sample += [(index, one) for one in _readable(jobs[index])]
        _require_enough(len(sample))
        # An image of another sort of channels is an error of its own, and no part of the sample.
        sorts = [sort_of(one.load().pixels.shape[2]) for _, one in sample]
        sample = [one for one, sort in zip(sample, sorts, strict=True) if sort == mode(sorts)]
        stage = stage_for([one for _, one in sample], request.ignore, request.settings.ignore_boxes)
        sample = sample_for_axes(sample, stage)
        network = load_network(request.weights, 1, console.monitor)
        gathered = gather([one for _, one in sample], stage, network, each, console.monitor)
        looks = {
            (i, one.part): member.look
            for (i, one), member in zip(sample, gathered.members, strict=True)
        }
        common, errors = Common(stage, gathered.axes), {}
        # Of a file with several slices, the sample may have only some.
        rest = [index for index in order if (index, "") not in looks]
        seeing = replace(request, common=common)
        with closing(
            job_results(
                look_task,
                [replace(jobs[i], request=seeing) for i in rest],
                running,
                console,
                scheduler,
            )
        ) as results:
            for index, outcomes in zip(rest, results, strict=True):
                for outcome in outcomes:
                    key = index, outcome.record["part"] or ""
                    if outcome.look is None:
                        errors[key] = outcome.record["error"]
                    else:
                        looks[key] = outcome.look
        keys = sorted(looks, key=lambda key: (hashes[key[0]], key[1]))
        _require_enough(len(keys))
        ordered = [looks[key] for key in keys]
        batch = compare_all(ordered, gathered.axes.step, stage.counted_cells, each, console.monitor)
    return Compared(common, keys, ordered, batch, errors)


def _hash(job: Job) -> str:
    """A file that cannot be read has none; its own job says why."""
    paths: Sequence[Path] = job.source.frames or [job.source.path]
    with suppress(InputError):
        return content_hash(paths) if all(path.is_file() for path in paths) else ""
    return ""


def _readable(job: Job) -> list[Reference]:
    """Some of its still images, if they all open."""
    with suppress(InputError):
        references = spaced(references_in([job.source], job.request, SILENT), _FILES_FOR_AXES)
        for reference in references:
            with reference.opened() as scene:
                scene.without(job.request.ignore, job.request.settings.ignore_boxes)
        return references
    return []


def _require_enough(count: int) -> None:
    if count < FEWEST_IMAGES:
        raise InputError(
            f"--together needs at least {FEWEST_IMAGES} still images, and {count} can be read. "
            "Add images, or name a clean one with --reference."
        )
