"""Turn --profile and --reference into a request, and fit a model for a command."""

import hashlib
import io
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from embnorm_cli.cli.console import Console
from embnorm_cli.cli.options import Comparing
from embnorm_cli.decision.gate import require_enough
from embnorm_cli.errors import InputError
from embnorm_cli.jobs.discover import Input, discover, require_any
from embnorm_cli.jobs.job import Request
from embnorm_cli.network.weights import weights_file
from embnorm_cli.settings import Settings
from embnorm_cli.support.machine import usable_cores

if TYPE_CHECKING:
    from embnorm_cli.scorers.references.model import Fitted


def compared(
    request: Request,
    comparing: Comparing,
    over: Callable[[Settings], Settings],
    console: Console,
    *,
    recursive: bool = False,
    rate: float | None = None,
) -> Request:
    """`request` with its gate or its model. `over` lays the user's options over stored ones.

    With a `rate`, references also give a threshold.
    """
    request = replace(request, weights=comparing.weights, together=comparing.together)
    if comparing.together:
        request.settings.require_no_method()
    if comparing.profile is not None:
        request = _under_profile(request, comparing.profile, over)
    elif comparing.references:
        inputs = reference_files(comparing.references, recursive, request.settings.stack, console)
        model = fit_files(inputs, request, rate, console)
        request = replace(request, model=model, model_hash=_digest(model, request.settings))
        if rate is not None:
            request = replace(
                request, settings=replace(request.settings, threshold=model.threshold)
            )
    if not request.needs_weights and comparing.weights is not None:
        raise InputError("--weights does not apply, as nothing here runs the network. Drop it.")
    return request


def with_weights(request: Request, console: Console) -> Request:
    """Fetch the weights now, if they are needed, so that no worker has to."""
    if not request.needs_weights:
        return request
    return replace(request, weights=weights_file(request.weights, console.monitor))


def reference_files(
    paths: Sequence[Path], recursive: bool, stack: str | None, console: Console
) -> list[Input]:
    """The images in `paths`; at least one."""
    found = discover(paths, recursive=recursive, stack=stack)
    require_any(found, paths)
    for warning in found.warnings():
        console.warning(warning)
    return found.inputs


def fit_files(
    inputs: Sequence[Input],
    request: Request,
    rate: float | None,
    console: Console,
    *,
    insist: bool = False,
) -> "Fitted":
    """With `insist`, too few images for the rate are an error, not a warning."""
    from embnorm_cli.jobs.fit import references_in
    from embnorm_cli.scorers.references.fitting import fit_references
    from embnorm_cli.scorers.references.model import load_network

    request.settings.require_no_method()
    references = references_in(inputs, request, console.monitor)
    if insist and rate:
        require_enough(len(references), rate)
    return fit_references(
        references,
        load_network(request.weights, 1, console.monitor),
        ignore=request.ignore,
        boxes=request.settings.ignore_boxes,
        rate=rate,
        threads=usable_cores(request.threads),
        monitor=console.monitor,
    )


def _under_profile(request: Request, path: Path, over: Callable[[Settings], Settings]) -> Request:
    from embnorm_cli.stored.profile import read_profile
    from embnorm_cli.stored.stamps import content_hash

    try:
        profile = read_profile(path)
        gated = request.under(profile, over(profile.settings))
        if request.settings.threshold is not None:
            raise InputError("a profile brings its own threshold. Leave --fail-above out.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(gated, model_hash=content_hash([path])) if profile.model else gated


def _digest(model: "Fitted", settings: Settings) -> str:
    from embnorm_cli.stored.model import write_model

    write_model(file := io.BytesIO(), model, settings)
    return hashlib.sha256(file.getbuffer()).hexdigest()
