"""`embnorm fit`: a model of clean images, to gate others against."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

from embnorm_cli.cli.commands import grouped
from embnorm_cli.cli.options import RATE, Comparing, Reading, Running, argument, option
from embnorm_cli.findings.threshold import require_rate
from embnorm_cli.options import READING, Given
from embnorm_cli.settings import Settings

CORRECTING = "Known mistakes"


@grouped("preset", READING, without=("profile", "references", "together", "ignore_water"))
def fit(
    inputs: Annotated[list[Path], argument("GOOD...", "Clean images, or folders of them.")],
    *,
    rate: Annotated[float | None, RATE] = None,
    threshold: Annotated[
        float | None,
        option("Gate", "--fail-above", "SCORE", "Store this threshold, and choose none."),
    ] = None,
    out: Annotated[
        Path, option("Gate", "-o --out", "FILE", "The model to write. Default model.embnorm.")
    ] = Path("model.embnorm"),
    bad: Annotated[
        list[Path] | None,
        option(
            CORRECTING,
            "--bad",
            "FLAWED",
            "Flawed images. If some would pass, the threshold is lowered as far as the clean "
            "ones allow. Repeatable.",
        ),
    ] = None,
    marks: Annotated[
        list[Path] | None,
        option(
            CORRECTING,
            "--marks",
            "FILE",
            "The review page's marks. Images marked false become examples of clean ones, and "
            "those marked real count as with --bad. Repeatable.",
        ),
    ] = None,
    given: Given,
    comparing: Comparing,
    reading: Reading,
    running: Running,
) -> int:
    """Learn from clean parts or screens a model that passes or fails new images.

    Example: embnorm fit good/ -o bottles.embnorm

    The first run downloads a network's weights (88 MB).
    """
    require_rate(rate, threshold)
    settings = Settings().updated({**given.settings, "threshold": threshold})

    from embnorm_cli.cli.results import asked_by
    from embnorm_cli.files.atomic import require_replaceable, write_files
    from embnorm_cli.parts.choosing import unfitted
    from embnorm_cli.parts.corrections import marked_in, sort_out
    from embnorm_cli.parts.model_file import write_model
    from embnorm_cli.parts.teaching import taught
    from embnorm_cli.parts.wording import fit_lines, fit_record
    from embnorm_cli.run.discover import Input, images_in
    from embnorm_cli.run.job import Job
    from embnorm_cli.run.plan import input_places

    with running.console() as console:
        asked, monitor = asked_by(given, comparing, reading, running, console), console.monitor
        # Here an image has one thread, and images run side by side.
        request = replace(asked.request, threads=running.jobs or running.threads)
        reader, resources = unfitted(settings, asked.ignore), request.resources(monitor)
        files = partial(
            images_in, monitor=monitor, recursive=reading.recursive, stack=settings.stack
        )
        good = files(inputs)
        flawed = files(bad) if bad else []
        marked = marked_in(marks or [], monitor)
        named = [*comparing.files(), *(marks or ()), *(one.path for one in marked)]
        require_replaceable(out, input_places([*good, *flawed], named))
        known = sort_out(good, flawed, marked, Job(Input(Path()), reader, request), monitor)
        learnt = taught(known, reader, rate, resources)
        write_files({out: lambda file: write_model(file, learnt.model)})
        record = json.dumps(fit_record(str(out), learnt))
        for line in [record] if console.as_json else fit_lines(str(out), learnt):
            console.result(line)
    return 0
