"""The references of a fit, from files."""

from collections.abc import Sequence
from functools import partial

from embnorm_cli.errors import InputError
from embnorm_cli.jobs.discover import Input, natural_order
from embnorm_cli.jobs.job import Job, Request
from embnorm_cli.jobs.scenes import open_parts
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.references.gathering import Reference
from embnorm_cli.support.monitor import SILENT, Monitor


def references_in(inputs: Sequence[Input], request: Request, monitor: Monitor) -> list[Reference]:
    """Every scene of these files, by name, so that their order on the command line is no matter."""
    references = []
    for source in inputs:
        job, name = Job(source, request), (source.folder / source.path.name).as_posix()
        named = Monitor(warn=monitor.warn).about(source.path)
        try:
            with open_parts(job, named) as (parts, _):
                slices = [part.name for part in parts]
        except InputError as error:
            raise InputError(f"{source.path}: {error}") from None
        references += [
            Reference(name + ending, f"{source.path}{ending}", partial(_load, job, index), part)
            for index, part in enumerate(slices)
            for ending in [f" [{part}]" if part else ""]
        ]
    return sorted(references, key=lambda one: (natural_order(one.name), one.label))


def _load(job: Job, index: int) -> Scene:
    with open_parts(job, SILENT, whole=True) as (parts, _):
        return parts[index].load()
