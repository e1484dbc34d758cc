"""`embnorm fit`: a model of clean images, to gate others against."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

from embnorm_cli.cli.commands import grouped
from embnorm_cli.cli.options import Comparing, Reading, Running, argument, option
from embnorm_cli.findings.threshold import DEFAULT_RATE, require_enough
from embnorm_cli.options import READING, Given, require_share
from embnorm_cli.settings import Settings

CORRECTING = "Known mistakes"
_UNLEARNT = "Put several images of its kind among the clean ones, or use --ignore on the spot."


@grouped("preset", READING, without=("profile", "references", "together", "ignore_water"))
def fit(
    inputs: Annotated[list[Path], argument("GOOD...", "Clean images, or folders of them.")],
    *,
    rate: Annotated[
        float | None,
        option(
            "Gate", "--false-alarm-rate", "R", "Share of clean images that may fail. Default 0.05."
        ),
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
            "Report whether the model catches these flawed images. Repeatable.",
        ),
    ] = None,
    marks: Annotated[
        list[Path] | None,
        option(
            CORRECTING,
            "--marks",
            "FILE",
            "The review page's marks. Images marked false become references, and those marked "
            "real are tried as with --bad. Repeatable.",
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
    if rate is not None:
        require_share("--false-alarm-rate", rate, example=DEFAULT_RATE)
    settings = Settings().updated(given.settings)

    from embnorm_cli.cli.results import asked_by
    from embnorm_cli.files.atomic import require_replaceable, write_files
    from embnorm_cli.parts.choosing import unfitted
    from embnorm_cli.parts.corrections import marked_in, sort_out, tried_on
    from embnorm_cli.parts.fitting import fit_references
    from embnorm_cli.parts.model_file import write_model
    from embnorm_cli.parts.wording import fit_lines, fit_record, passing_flaw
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
        if rate:  # Too few images for a rate that was asked for are an error, not a warning.
            require_enough(len(known.clean), rate)
        model = fit_references(
            known.clean,
            reader.recipe,
            cleared=known.cleared,
            reading=settings,
            ignore=reader.ignore,
            rate=rate or DEFAULT_RATE,
            resources=resources,
        )
        for one in tried_on(known.cleared, model, resources):
            if one["caught"]:
                console.warning(f"{one['input']}: it is marked false, but still fails. {_UNLEARNT}")
        flaws = tried_on(known.flawed, model, resources)
        write_files({out: lambda file: write_model(file, model)})
        record = json.dumps(fit_record(str(out), model, flaws))
        for line in [record] if console.as_json else fit_lines(str(out), model, flaws):
            console.result(line)
        for flaw in (flaw for flaw in flaws if not flaw["caught"]):
            console.warning(passing_flaw(flaw, model))
    return 0
