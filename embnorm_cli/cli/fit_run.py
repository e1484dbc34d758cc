"""`embnorm fit`, once its options are checked: fit, try the known flaws, and write the model."""

import json
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from embnorm_cli.cli.choosing import ignored, reference_files, unfitted
from embnorm_cli.cli.console import Console
from embnorm_cli.cli.options import Comparing, Reading, Running
from embnorm_cli.cli.running import base_request
from embnorm_cli.decision.gate import DEFAULT_RATE, require_enough
from embnorm_cli.jobs.corrections import marked_in, sort_out
from embnorm_cli.jobs.discover import Input
from embnorm_cli.jobs.fit import tried_on
from embnorm_cli.jobs.job import Job
from embnorm_cli.jobs.plan import input_places
from embnorm_cli.reports.fitted import fit_lines, fit_record, passing_flaw
from embnorm_cli.scorers.references.fitting import fit_references
from embnorm_cli.settings import Settings
from embnorm_cli.stored.atomic import require_replaceable, write_files
from embnorm_cli.stored.model import write_model

_UNLEARNT = "Put several images of its kind among the clean ones, or use --ignore on the spot."


class Images(NamedTuple):
    """The paths of GOOD, --bad and --marks."""

    good: list[Path]
    bad: list[Path]
    marks: list[Path]


def run(
    images: Images,
    rate: float | None,
    preset: str | None,
    out: Path,
    comparing: Comparing,
    reading: Reading,
    running: Running,
    console: Console,
) -> None:
    """With a `rate`, too few images for it are an error, not a warning."""
    monitor, request = console.monitor, base_request(comparing, reading, running)
    # Here an image has one thread, and images run side by side.
    request = replace(request, threads=running.jobs or running.threads)
    reader = unfitted(reading.over(Settings(preset=preset)), ignored(reading))
    good = reference_files(images.good, reading, console)
    bad = reference_files(images.bad, reading, console) if images.bad else []
    marked = marked_in(images.marks, monitor)
    named = [*comparing.files(), *images.marks, *(one.path for one in marked)]
    require_replaceable(out, input_places([*good, *bad], named))
    known = sort_out(good, bad, marked, Job(Input(Path()), reader, request), monitor)
    if rate:
        require_enough(len(known.clean), rate)
    model = fit_references(
        known.clean,
        reader.recipe,
        cleared=known.cleared,
        reading=reader.settings,
        ignore=reader.ignore,
        rate=rate or DEFAULT_RATE,
        resources=request.resources(monitor),
    )
    for one in tried_on(known.cleared, model, request.resources(monitor)):
        if one["caught"]:
            console.warning(f"{one['input']}: it is marked false, but still fails. {_UNLEARNT}")
    flaws = tried_on(known.flawed, model, request.resources(monitor))
    write_files({out: lambda file: write_model(file, model)})
    if running.as_json:
        console.result(json.dumps(fit_record(str(out), model, flaws)))
    else:
        for line in fit_lines(str(out), model, flaws):
            console.result(line)
    for flaw in flaws:
        if not flaw["caught"]:
            console.warning(passing_flaw(flaw, model))
