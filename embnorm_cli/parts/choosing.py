"""The scorers of --reference, --together and a stored model."""

import hashlib
import io
from dataclasses import replace
from pathlib import Path

from embnorm_cli.parts.fitting import fit_references, tried
from embnorm_cli.parts.gathering import references_in
from embnorm_cli.parts.model_file import read_model, write_model
from embnorm_cli.parts.recipe import REFERENCE_V2
from embnorm_cli.parts.scorer import References
from embnorm_cli.parts.together.scorer import Together
from embnorm_cli.run.choosing import Asked
from embnorm_cli.run.discover import images_in
from embnorm_cli.run.job import Job
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Mask


def unfitted(settings: Settings, ignore: Mask | None) -> References:
    """The scorer that prepares the references for a fit."""
    settings.require_preset_of("--reference")
    return References(settings, ignore, recipe=REFERENCE_V2)


def stored(path: Path, limit: float | None) -> References:
    """The gate in a model's file."""
    return replace(References.gate(*read_model(path, limit)), places=(path,))


def references(asked: Asked) -> References:
    """Fitted now, on the images of --reference."""
    settings, monitor = asked.settings, asked.monitor
    files = images_in(asked.references, monitor, recursive=asked.recursive, stack=settings.stack)
    reader = unfitted(settings, asked.ignore)
    images = references_in([Job(one, reader, asked.request) for one in files], monitor)
    fit = fit_references(images, reader, asked.rate, asked.request.resources(monitor))
    model = tried(fit, monitor) if asked.rate else fit.model
    write_model(file := io.BytesIO(), model)
    gate = References.gate(model, hashlib.sha256(file.getbuffer()).hexdigest())
    settings = settings if asked.rate is None else replace(settings, threshold=model.threshold)
    return replace(gate, settings=settings, places=tuple(asked.references))


def together(asked: Asked) -> Together:
    """It can score only after its first pass."""
    asked.settings.require_preset_of("--together")
    return Together(asked.settings, asked.ignore, recipe=REFERENCE_V2)
