"""The images of a fit, from files, and how its gate judges some of them."""

from collections.abc import Iterator, Sequence
from functools import partial

from embnorm_cli.errors import InputError
from embnorm_cli.parts.gathering import Reference
from embnorm_cli.parts.model import Model
from embnorm_cli.parts.scorer import References
from embnorm_cli.reports.record import Record
from embnorm_cli.run.discover import natural_order
from embnorm_cli.run.job import Job
from embnorm_cli.run.scenes import open_parts
from embnorm_cli.scene import Scene
from embnorm_cli.support.machine import Resources
from embnorm_cli.support.monitor import SILENT, Monitor


def references_in(jobs: Sequence[Job], monitor: Monitor) -> list[Reference]:
    """Every scene of these files, by name, so that their order on the command line is no matter."""
    references = [reference for job in jobs for reference in _references_of(job, monitor)]
    return sorted(references, key=lambda one: (natural_order(one.name), one.label))


def tried_on(images: Sequence[Reference], model: Model, resources: Resources) -> list[Record]:
    """The `input`, the `score` and whether the model's gate `caught` it, for each image."""
    gate, tried = References.gate(model), []
    for done, image in enumerate(images):
        resources.monitor.progress(done, len(images))
        with image.opened() as scene:
            found = gate.detect(scene, resources._replace(monitor=SILENT))
        tried.append({"input": image.label, "score": found.score, "caught": found.anomalous})
    return tried


def label_of(name: object, part: str) -> str:
    """Such as "stack.tif [z003]"."""
    return f"{name} [{part}]" if part else str(name)


def _references_of(job: Job, monitor: Monitor) -> Iterator[Reference]:
    source = job.source
    try:
        with open_parts(job, Monitor(warn=monitor.warn).about(source.path)) as (parts, _):
            slices = [part.name for part in parts]
    except InputError as error:
        raise error.about(source.path) from None
    for index, part in enumerate(slices):
        name = label_of((source.folder / source.path.name).as_posix(), part)
        label, files = label_of(source.path, part), source.frames or (source.path,)
        yield Reference(name, label, partial(_load, job, index), part, files)


def _load(job: Job, index: int) -> Scene:
    with open_parts(job, SILENT) as (parts, _):
        return parts[index].load()
