"""`embnorm fit`: a model of clean images, to gate others against."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from embnorm_cli.cli.console import Console
from embnorm_cli.cli.groups import grouped
from embnorm_cli.cli.options import Comparing, Reading, Running, argument, option
from embnorm_cli.decision.gate import DEFAULT_RATE
from embnorm_cli.settings import Settings
from embnorm_cli.support.checks import require_share
from embnorm_cli.support.text import number, plural, printable

if TYPE_CHECKING:
    from embnorm_cli.scorers.references.model import Model


@grouped(without=("profiles", "references", "together", "ignore_water"))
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
    preset: Annotated[
        str | None,
        option("Gate", "--preset", "NAME", "reference-v2, the default, or reference-v1."),
    ] = None,
    comparing: Comparing,
    reading: Reading,
    running: Running,
) -> int:
    """Learn what clean parts or screens look like, and write a model to gate with.

    Example: embnorm fit good/ -o bottles.embnorm

    The first run downloads a network's weights (88 MB).
    """
    if rate is not None:
        require_share("--false-alarm-rate", rate, example=DEFAULT_RATE)

    from embnorm_cli.cli.choosing import fit_files, ignored, reference_files
    from embnorm_cli.cli.running import base_request
    from embnorm_cli.jobs.plan import input_places
    from embnorm_cli.jobs.record import SCHEMA
    from embnorm_cli.stored.atomic import require_replaceable, write_files
    from embnorm_cli.stored.model import write_model

    request = base_request(comparing, reading, running)
    # Here an image has one thread, and images run side by side.
    request = replace(request, threads=running.jobs or running.threads)
    settings, ignore = reading.over(Settings(preset=preset)), ignored(reading)
    with Console(quiet=running.quiet) as console:
        files = reference_files(inputs, reading, console)
        require_replaceable(out, input_places(files, comparing.files()))
        model = fit_files(
            files, settings, ignore, request, rate or DEFAULT_RATE, console, insist=rate is not None
        )
        write_files({out: lambda file: write_model(file, model)})
        found = model.findings
        if running.as_json:
            result = {"schema": SCHEMA, "profile": str(out), "threshold": model.threshold}
            result |= {"false_alarm_rate": found.rate, "images": found.images}
            result |= {"copies": found.copies, "set_aside": found.set_aside}
            result |= {"weakest_spot": found.weakest_spot, "preset": model.bank.recipe.name}
            console.result(json.dumps(result | {"pose": model.bank.stage.summary()[0]}))
        else:
            console.result(f"{printable(str(out))}: {_summary(model)}")
    return 0


def _summary(model: "Model") -> str:
    from embnorm_cli.scorers.references.sharpness import statement

    found, pose = model.findings, model.bank.stage.summary()[1]
    used = plural(found.images - found.copies - len(found.set_aside), "clean image")
    sharpness = statement(found.weakest_spot, found.weakest_blot)
    rate = f", for a false-alarm rate of {found.rate:g} on images like them" if found.rate else ""
    return f"threshold {number(model.threshold)} from {used}{rate}. {pose} {sharpness}"
