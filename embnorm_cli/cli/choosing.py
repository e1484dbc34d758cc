"""Choose the scorer from the options: the one place that asks what an image is compared with."""

import hashlib
import io
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from embnorm_cli.cli.console import Console
from embnorm_cli.cli.options import Comparing, Reading, Running
from embnorm_cli.cli.running import job_results
from embnorm_cli.errors import InputError
from embnorm_cli.jobs.discover import Input, discover, require_any
from embnorm_cli.jobs.job import Job, Request
from embnorm_cli.network.weights import weights_file
from embnorm_cli.scorers.alone.scorer import Alone
from embnorm_cli.scorers.scorer import Scorer
from embnorm_cli.settings import Settings

if TYPE_CHECKING:
    from embnorm_cli.scorers.references.model import Model
    from embnorm_cli.scorers.references.scorer import References
    from embnorm_cli.support.arrays import Mask

# From the jobs of a run, and how many other images each is to have for showing (None is all), to
# the same jobs with the scorers that they are to carry.
FirstPass = Callable[[Sequence[Job], int | None], Sequence[Job]]


class Choice(NamedTuple):
    """The scorer, and what must be done with all jobs before any of them can be scored.

    stored : the SHA-256 of the file of --profile.
    """

    scorer: Scorer
    first_pass: FirstPass = lambda jobs, shown: jobs
    stored: str | None = None


class Asked(NamedTuple):
    """The options that bear on the choice. `over` lays those that were given over stored ones."""

    comparing: Comparing
    reading: Reading
    running: Running
    over: Callable[[Settings], Settings]
    scheduler: str | None = None
    marks: bool = False


def choose(
    asked: Asked, request: Request, console: Console, *, rate: float | None = None
) -> Choice:
    """With a `rate`, --reference also gives a threshold."""
    comparing, settings, ignore = asked.comparing, asked.over(Settings()), ignored(asked.reading)
    if comparing.together:
        return _together(asked, settings, ignore, request, console)
    scorer: Alone | References
    digest = None
    if comparing.profile is not None:
        scorer = stored = _stored(comparing.profile, asked, ignore)
        digest = stored.digest
    elif comparing.references:
        files = reference_files(comparing.references, asked.reading, console)
        model = _model_of(files, unfitted(settings, ignore), request, rate, console)
        scorer = _fitted(
            model, settings if rate is None else replace(settings, threshold=model.threshold)
        )
    else:
        scorer = Alone(settings, ignore, judges=settings.threshold is not None)
    if not isinstance(scorer, Alone):
        places = [comparing.profile] if comparing.profile else comparing.references
        scorer = replace(scorer, places=tuple(places or ()))
    if not (scorer.needs_weights or asked.marks) and comparing.weights is not None:
        raise InputError("--weights does not apply, as nothing here runs the network. Drop it.")
    return Choice(scorer, stored=digest)


def ignored(reading: Reading) -> "Mask | None":
    """The pixels that --ignore marks."""
    if reading.ignore is None:
        return None
    from embnorm_cli.readers.masks import read_mask

    return read_mask(reading.ignore, limit=reading.max_megapixels)


def with_weights(request: Request, scorer: Scorer, console: Console) -> Request:
    """Fetch the weights now, if they are needed, so that no worker has to."""
    if not scorer.needs_weights:
        return request
    return replace(request, weights=weights_file(request.weights, console.monitor))


def reference_files(paths: Sequence[Path], reading: Reading, console: Console) -> list[Input]:
    """The images in `paths`; at least one."""
    found = discover(paths, recursive=reading.recursive, stack=reading.stack)
    require_any(found, paths)
    for warning in found.warnings():
        console.warning(warning)
    return found.inputs


def unfitted(settings: Settings, ignore: "Mask | None") -> "References":
    """The scorer that prepares the references for a fit."""
    from embnorm_cli.scorers.references.recipes import RECIPES
    from embnorm_cli.scorers.references.scorer import References

    return References(settings, ignore, recipe=RECIPES[settings.recipe_name("--reference")])


def _model_of(
    inputs: Sequence[Input],
    reader: "References",
    request: Request,
    rate: float | None,
    console: Console,
) -> "Model":
    from embnorm_cli.jobs.fit import references_in
    from embnorm_cli.scorers.references.fitting import fit_references

    return fit_references(
        references_in([Job(one, reader, request) for one in inputs], console.monitor),
        reader.recipe,
        reading=reader.settings,
        ignore=reader.ignore,
        rate=rate,
        resources=request.resources(console.monitor),
    )


def _stored(path: Path, asked: Asked, ignore: "Mask | None") -> "Alone | References":
    from embnorm_cli.stored.profile import read_profile

    try:
        stored = read_profile(path, asked.reading.max_megapixels)
        return stored.with_options(asked.over(stored.settings), ignore)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _fitted(model: "Model", settings: Settings) -> "References":
    from embnorm_cli.scorers.references.scorer import References
    from embnorm_cli.stored.model import write_model

    write_model(file := io.BytesIO(), model)
    gate = References.gate(model, hashlib.sha256(file.getbuffer()).hexdigest())
    return replace(gate, settings=settings)


def _together(
    asked: Asked, settings: Settings, ignore: "Mask | None", request: Request, console: Console
) -> Choice:
    from embnorm_cli.jobs.together import with_standings
    from embnorm_cli.scorers.together.recipes import TOGETHER_V2
    from embnorm_cli.scorers.together.scorer import Together

    settings.recipe_name("--together")
    recipe = TOGETHER_V2
    scorer, running = (
        Together(settings, ignore, recipe=recipe.looks, batch_recipe=recipe),
        asked.running,
    )
    run = partial(job_results, running=running, console=console, scheduler=asked.scheduler)
    # Here an image has one thread, and images run side by side.
    resources = request.resources(console.monitor)._replace(threads=running.jobs or running.threads)
    return Choice(scorer, lambda jobs, shown: with_standings(jobs, scorer, run, shown, resources))
