"""`detect` with several values of |I|: the outputs of each, and one picture of them all."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from embnorm_cli.jobs.describing import record_of, result_of
from embnorm_cli.jobs.job import Job
from embnorm_cli.jobs.outputs import named, output_paths, require_free, write_claimed, write_outputs
from embnorm_cli.jobs.record import Outcome
from embnorm_cli.jobs.stamping import is_current
from embnorm_cli.options import spell_indices
from embnorm_cli.pictures.side_by_side import panel, side_by_side
from embnorm_cli.readers.placement import Placement
from embnorm_cli.readers.stacks import Part
from embnorm_cli.scorers.alone.detecting import detect_each
from embnorm_cli.stored.edits import is_unchanged
from embnorm_cli.stored.stamps import read_stamp
from embnorm_cli.stored.writers import Stamp, write_png
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.text import number


def fresh_for_each(
    job: Job, part: Part, placement: Placement, ours: Stamp, monitor: Monitor, warnings: list[str]
) -> list[Outcome]:
    """An outcome for each value, from one solve. `warnings` are those that `monitor` collects."""
    scene, jobs, picture = part.load(), _jobs(job), _picture_path(job, part)
    kind = "sonar" if placement.track else scene.kind
    all_paths = [output_paths(one, part.name, kind) for one in jobs]
    due = [path for paths in all_paths for path in paths.values()]
    require_free(job, [*due, *filter(None, [picture])], ours)
    request, outcomes, panels = job.request, [], []
    detections = detect_each(
        scene, job.scorer.settings, request.wanted.index_sets, request.resources(monitor)
    )
    for one, paths, found in zip(jobs, all_paths, detections, strict=True):
        result = result_of(scene, found, placement) | {"warnings": list(dict.fromkeys(warnings))}
        stamp = {**ours, "settings": found.settings, "result": result}
        overlay = write_outputs(one, paths, scene, found, placement, stamp)
        outcomes.append(_listed(Outcome(record_of(one, part, paths, stamp)), picture))
        if overlay is not None:
            caption = f"--I {found.settings['I']}, score {number(found.score)}"
            panels.append(panel(caption, overlay, found.heatmap))
    if picture:
        write = partial(write_png, array=side_by_side(panels), stamp=ours)
        write_claimed(job, {picture: write}, ours)
    return outcomes


def resumed_for_each(
    job: Job, part: Part, ours: Stamp, earlier: Callable[[Job], Outcome | None]
) -> list[Outcome]:
    """The earlier outcome of every value. If any is missing, none is taken."""
    if picture := _picture_path(job, part):
        place = job.request.base / picture
        if not (is_current(stamp := read_stamp(place), ours) and is_unchanged(place, stamp)):
            return []
    found = [_listed(outcome, picture) for one in _jobs(job) if (outcome := earlier(one))]
    return found if len(found) == len(job.request.wanted.index_sets) else []


def _jobs(job: Job) -> list[Job]:
    """The job for each value, whose outputs have I50 or I20to80 in their names."""
    words = (str(spell_indices(one)).replace(":", "to") for one in job.request.wanted.index_sets)
    return [replace(job, stem=named(job, "", f"I{word}")) for word in words]


def _picture_path(job: Job, part: Part) -> Path | None:
    """It is made of the overlays, and so is written where they are."""
    outputs = job.request.wanted.outputs
    wanted = outputs is None or "overlay" in outputs
    return named(job, part.name, "by_I_overlay.png") if wanted else None


def _listed(outcome: Outcome, picture: Path | None) -> Outcome:
    more = {"I": outcome.record["settings"]["I"], "side_by_side": picture and str(picture)}
    return replace(outcome, record=outcome.record | more)
