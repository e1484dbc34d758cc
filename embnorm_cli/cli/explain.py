"""`embnorm explain`: why here, and is my |I| right?"""

import json
import textwrap
import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated

from embnorm_cli.cli.commands import grouped
from embnorm_cli.cli.console import FAILED
from embnorm_cli.cli.options import OUT, Comparing, Reading, Running, argument, flag, require_count
from embnorm_cli.cli.results import asked_by
from embnorm_cli.errors import InputError
from embnorm_cli.options import METHOD, OUTPUT, READING, Given, refusal, require_whole
from embnorm_cli.reports.record import Record, failure, new_record
from embnorm_cli.run.choosing import after_first_pass, choose
from embnorm_cli.run.discover import to_score
from embnorm_cli.run.job import Job, Wanted
from embnorm_cli.run.plan import input_places, named, plan_jobs
from embnorm_cli.scorer import Question
from embnorm_cli.settings import Settings
from embnorm_cli.support.monitor import SILENT, Monitor
from embnorm_cli.support.text import printable

WHAT = "What to explain"


@dataclass(frozen=True)
class Asking:
    """What the figure shows, and where it goes."""

    at: str | None = flag(WHAT, "--at ROW,COL", "The pixel. Default: the hottest.")
    view: int | None = flag(
        WHAT,
        "--view N",
        "Which of the preset's graphs to draw, from 0. Default: the one that adds most.",
        partial(require_whole, least=0),
    )
    up_to: int | None = flag(
        WHAT, "--up-to N", "The largest |I| to try. Default 200 or 400.", require_count
    )
    out: Path = flag(
        OUTPUT, "-o --out DIR", "Where the figure goes. Default embnorm-out.", default=OUT
    )
    overwrite: bool = flag(
        OUTPUT, "--overwrite", "Replace a figure that was made from another image."
    )


@grouped(METHOD, READING, without=("recursive", "jobs"))
def explain(
    image: Annotated[Path, argument("IMAGE", "A picture, a movie or a cube.")],
    batch: Annotated[
        list[Path] | None,
        argument("[BATCH...]", "With --together, the other images. Default: those in its folder."),
    ] = None,
    *,
    asking: Asking,
    given: Given,
    comparing: Comparing,
    reading: Reading,
    running: Running,
) -> int:
    """Draw why a spot scores as it does, and for which |I| it stands out.

    Example: embnorm explain sonar.png --at 236,300
    """
    if batch and not comparing.together:
        way_out = "To compare it with the others, add --together."
        raise InputError("explain takes one image", way_out, option="--together")
    if comparing.together:
        batch = batch or [image.parent]
    stack = Settings().updated(given.settings).stack
    point = None if asking.at is None else _parse_point(asking.at)
    question = Question(point, asking.view, asking.up_to)
    with running.console() as console:
        try:
            asked = asked_by(given, comparing, reading, running, console)
            scorer = choose(asked)
            request = replace(asked.request, wanted=Wanted(overwrite=asking.overwrite))
            found = to_score([image], stack=stack)
            if found.outputs:
                console.warning(found.warnings()[0])
                return 0
            inputs = found.inputs
            if [item.path for item in inputs] != [image]:
                way_out = "For a folder of frames, add --stack traces."
                raise InputError("explain takes one image", way_out, option="--stack")
            protected = input_places(inputs, [*filter(None, [reading.ignore]), *comparing.files()])
            (job,) = plan_jobs(inputs, scorer, request, asking.out, protected)
            others = to_score(batch, stack=stack).inputs if batch else []
            others = [one for one in others if one.path.resolve() != image.resolve()]
            jobs = [job, *(replace(job, source=one) for one in others)]
            job = after_first_pass(jobs, asked, None)[0]
            record, line = _explained(job, question, console.monitor.about(image))
        except Exception as error:
            record, line = failure(image, error).record, ""
            console.error(f"{image}: {record['error']}")
        if running.as_json:
            console.result(json.dumps(record, allow_nan=False))
        elif line:
            console.result(printable(line))
    return 0 if line else FAILED


def _explained(job: Job, question: Question, monitor: Monitor) -> tuple[Record, str]:
    """The record, and the same in one line."""
    from embnorm_cli.files.writers import write_stamped
    from embnorm_cli.run.earlier import other_version, remove_outdated, source_stamp
    from embnorm_cli.run.outputs import require_free, write_claimed
    from embnorm_cli.run.scenes import open_parts, open_single

    image = str(job.source.path)
    with open_parts(job, SILENT) as (_, raster):
        path, stamp = named(job, "", "explain.png"), source_stamp(job, raster.others)
    with open_single(job, monitor) as scene:
        require_free(job, [path], stamp)
        fields, line, draw = job.scorer.explain(scene, question, job.request.resources(monitor))
        with warnings.catch_warnings(action="ignore"):  # Such as of a letter that the font lacks.
            figure = draw(f"{printable(image)[-90:]}\n{textwrap.fill(printable(line), 115)}")
    stamp["settings"] = fields["settings"]
    write_claimed(job, {path: lambda file: write_stamped(file, figure, stamp)}, stamp)
    remove_outdated(job, other_version(job, stamp), monitor)
    return new_record(image, "", "ok", figure=str(path), **fields), f"{image}: {line} -> {path}"


def _parse_point(text: str) -> tuple[int, int]:
    words = [word.strip() for word in text.split(",")]
    if len(words) != 2 or not all(word.isdecimal() for word in words):
        raise refusal("--at", text, "Use ROW,COL from 0, such as 120,300.")
    return int(words[0]), int(words[1])
