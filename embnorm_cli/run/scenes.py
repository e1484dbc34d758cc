"""Open a job's file as the scenes that it holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.files.raster import Raster
from embnorm_cli.files.read import open_raster
from embnorm_cli.files.stacks import Part, split
from embnorm_cli.run.job import Job
from embnorm_cli.scene import Scene
from embnorm_cli.subjects import provided
from embnorm_cli.support.monitor import Monitor


@contextmanager
def open_parts(job: Job, monitor: Monitor) -> Iterator[tuple[list[Part], Raster]]:
    """The parts of the job's file, each as its scorer prepares it."""
    source, request, settings = job.source, job.request, job.scorer.settings
    if source.error:
        raise source.error
    overrides, channel = f"{spelled('--stack')} overrides that.", spelled("--channel")
    opener = partial(
        open_raster,
        limit=request.max_megapixels,
        stack=settings.stack,
        channel=settings.channel,
        dataset=settings.dataset,
    )
    if source.frames:
        from embnorm_cli.files.recordings import joined_raster

        opened = joined_raster(job.files, opener)
    else:
        opened = opener(request.base / source.path)
    with opened as raster:
        for note in raster.notes:
            monitor.note(note)
        for warning in raster.warnings:
            monitor.warn(warning)
        streamed = request.streamed and bool(raster.rows) and job.scorer.streams
        parts = split(raster, settings.stack, settings.channel, streamed=streamed)
        if len(parts) > 1:
            monitor.note(f"read as {len(parts)} separate slices; {overrides}")

        def load(part: Part) -> Scene:
            scene = replace(part.load(), placement=raster.placement)
            height, width = scene.shape
            if scene.movie and raster.placement.dataset and not scene.movie.kept.all():
                kept = scene.movie.kept
                monitor.warn(
                    f"{len(kept) - scene.movie.length} of its {len(kept)} frames hold no data, and "
                    f"were left out. The first is frame {kept.argmin()}."
                )
            if part is parts[0] and scene.movie:
                mixed = settings.channel is None and raster.times * raster.depths > 1
                mixed = mixed and raster.read(0, 0).pixels.shape[2] > 1
                monitor.note(
                    f"read as a movie of {scene.movie.length} frames of {width}x{height}"
                    + (f" from {len(source.frames)} files" if source.frames[1:] else "")
                    + f"; {overrides}"
                    + (f" Its channels are averaged; {channel} picks one." if mixed else "")
                )
            elif scene.kind == "cube" and part is parts[0]:
                bands = scene.pixels.shape[2]
                monitor.note(f"read as a cube of {bands} bands of {width}x{height}; {overrides}")
            if check := provided("check", *settings.flags()):
                check(scene, settings, monitor)
            return replace(job.scorer.prepare(scene, monitor), placement=raster.placement)

        yield [Part(part.name, partial(load, part)) for part in parts], raster


@contextmanager
def open_single(job: Job, monitor: Monitor) -> Iterator[Scene]:
    """The one scene in the job's file."""
    with open_parts(job, monitor) as (parts, _):
        if len(parts) > 1:
            raise InputError(
                f"it holds {len(parts)} separate slices, and only one can be taken here",
                f"Save a single slice, or use {spelled('--stack', 'traces')} or bands.",
                option="--stack",
            )
        yield parts[0].load()
