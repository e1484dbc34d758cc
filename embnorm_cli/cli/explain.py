"""`embnorm explain`: why here, and is my |I| right?"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from embnorm_cli.cli.commands import grouped
from embnorm_cli.cli.console import FAILED
from embnorm_cli.cli.options import Comparing, Reading, Running, Text, Whole, argument, option
from embnorm_cli.errors import InputError
from embnorm_cli.options import METHOD, OUTPUT, READING, Given, refusal, require_whole
from embnorm_cli.reports.record import failure
from embnorm_cli.settings import Settings
from embnorm_cli.support.text import printable

WHAT = "What to explain"


@grouped(METHOD, READING, without=("recursive", "jobs"))
def explain(
    image: Annotated[Path, argument("IMAGE", "A picture, a movie or a cube.")],
    batch: Annotated[
        list[Path] | None,
        argument("[BATCH...]", "With --together, the other images. Default: those in its folder."),
    ] = None,
    *,
    at: Annotated[Text, option(WHAT, "--at", "ROW,COL", "The pixel. Default: the hottest.")] = None,
    view: Annotated[
        Whole,
        option(
            WHAT,
            "--view",
            "N",
            "Which of the preset's graphs to draw, from 0. Default: the one that adds most.",
        ),
    ] = None,
    up_to: Annotated[
        Whole, option(WHAT, "--up-to", "N", "The largest |I| to try. Default 200 or 400.")
    ] = None,
    out: Annotated[
        Path, option(OUTPUT, "-o --out", "DIR", "Where the figure goes. Default embnorm-out.")
    ] = Path("embnorm-out"),
    overwrite: Annotated[
        bool,
        option(OUTPUT, "--overwrite", None, "Replace a figure that was made from another image."),
    ] = False,
    given: Given,
    comparing: Comparing,
    reading: Reading,
    running: Running,
) -> int:
    """Draw why a spot scores as it does, and for which |I| it stands out.

    Example: embnorm explain sonar.png --at 236,300
    """
    if batch and not comparing.together:
        raise InputError(
            "explain takes one image",
            "To compare it with the others, add --together.",
            option="--together",
        )
    if comparing.together:
        batch = batch or [image.parent]
    stack = Settings().updated(given.settings).stack
    point = None if at is None else _parse_point(at)
    for flag, value, least in (("--view", view, 0), ("--up-to", up_to, 1)):
        if value is not None:
            require_whole(flag, value, least)

    from embnorm_cli.cli.results import asked_by
    from embnorm_cli.run.choosing import after_first_pass, choose
    from embnorm_cli.run.discover import discover
    from embnorm_cli.run.explain import explain_file
    from embnorm_cli.run.job import Wanted
    from embnorm_cli.run.plan import input_places, plan_jobs
    from embnorm_cli.scorer import Question

    with running.console() as console:
        try:
            asked = asked_by(given, comparing, reading, running, console)
            scorer, request = (
                choose(asked),
                replace(asked.request, wanted=Wanted(overwrite=overwrite)),
            )
            inputs = discover([image], stack=stack).inputs
            if [item.path for item in inputs] != [image]:
                raise InputError(
                    "explain takes one image",
                    "For a folder of frames, add --stack traces.",
                    option="--stack",
                )
            protected = input_places(inputs, [*filter(None, [reading.ignore]), *comparing.files()])
            (job,) = plan_jobs(inputs, scorer, request, out, protected)
            others = discover(batch, stack=stack).inputs if batch else []
            others = [one for one in others if one.path.resolve() != image.resolve()]
            job = after_first_pass(
                [job, *(replace(job, source=one) for one in others)], asked, None
            )[0]
            record, line = explain_file(
                job, Question(point, view, up_to), console.monitor.about(image)
            )
        except Exception as error:
            record, line = failure(image, error).record, ""
            console.error(f"{image}: {record['error']}")
        if running.as_json:
            console.result(json.dumps(record, allow_nan=False))
        elif line:
            console.result(printable(line))
    return 0 if line else FAILED


def _parse_point(text: str) -> tuple[int, int]:
    words = [word.strip() for word in text.split(",")]
    if len(words) != 2 or not all(word.isdecimal() for word in words):
        raise refusal("--at", text, "Use ROW,COL from 0, such as 120,300.")
    return int(words[0]), int(words[1])
