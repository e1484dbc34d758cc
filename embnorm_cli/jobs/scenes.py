"""Open a job's file as the scenes that it holds, and score one as its request says."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from embnorm_cli.errors import InputError
from embnorm_cli.jobs.job import Job, Request
from embnorm_cli.pipeline import Detection, decide, detect_scene, prepare
from embnorm_cli.presets.preset import QUANTILE
from embnorm_cli.readers.placement import Placement
from embnorm_cli.readers.raster import Raster
from embnorm_cli.readers.read import open_raster
from embnorm_cli.readers.recordings import joined_raster
from embnorm_cli.readers.stacks import Part, split
from embnorm_cli.scene import Scene
from embnorm_cli.support.monitor import Monitor


@contextmanager
def open_parts(
    job: Job, monitor: Monitor, *, whole: bool = False
) -> Iterator[tuple[list[Part], Raster]]:
    """The parts of the job's file, each without the pixels that the user left out.

    They stay `whole` for a comparison with references, which aligns them first.
    """
    source, request, settings = job.source, job.request, job.request.settings
    if source.error:
        raise InputError(source.error)
    limit = request.max_megapixels
    whole = whole or request.compared
    with ExitStack() as cleanup:
        opener = partial(
            open_raster,
            limit=limit,
            stack=settings.stack,
            channel=settings.channel,
            dataset=settings.dataset,
        )
        if source.frames:
            opened = joined_raster([request.base / frame for frame in source.frames], opener)
        else:
            opened = opener(request.base / source.path)
        raster = cleanup.enter_context(opened)
        for warning in raster.warnings:
            monitor.warn(warning)
        streamed = (
            request.streamed
            and bool(raster.rows)
            and not whole
            and bool(settings.recipe("image").windows)
        )
        parts = split(raster, settings.stack, settings.channel, streamed=streamed)
        if len(parts) > 1:
            monitor.note(f"read as {len(parts)} separate slices; --stack overrides that.")

        def load(part: Part) -> Scene:
            scene = part.load()
            height, width = scene.shape
            if part is parts[0] and scene.movie:
                mixed = settings.channel is None and raster.times * raster.depths > 1
                mixed = mixed and raster.read(0, 0).pixels.shape[2] > 1
                monitor.note(
                    f"read as a movie of {scene.movie.length} frames of {width}x{height}"
                    + (f" from {len(source.frames)} files" if source.frames[1:] else "")
                    + "; --stack overrides that."
                    + (" Its channels are averaged; --channel picks one." if mixed else "")
                )
            elif scene.kind == "cube" and part is parts[0]:
                monitor.note(
                    f"read as a cube of {scene.pixels.shape[2]} bands of {width}x{height}; "
                    "--stack overrides that."
                )
            return prepare(scene, settings, request.ignore, monitor, compared=whole)

        yield [Part(part.name, partial(load, part)) for part in parts], raster


@contextmanager
def open_single(
    job: Job, monitor: Monitor, *, whole: bool = False
) -> Iterator[tuple[Scene, Placement]]:
    """The one scene in the job's file."""
    with open_parts(job, monitor, whole=whole) as (parts, raster):
        if len(parts) > 1:
            raise InputError(
                f"it holds {len(parts)} separate slices, and only one can be taken here. "
                "Save a single slice, or use --stack traces or bands."
            )
        yield parts[0].load(), raster.placement


def detect_for(request: Request, scene: Scene, monitor: Monitor) -> Detection:
    """What the request finds in one of its scenes."""
    return detect_scene(
        scene,
        request.settings,
        model=request.model,
        weights=request.weights and request.base / request.weights,
        threads=request.threads,
        monitor=monitor,
    )


def detect_in_batch(job: Job, part: str, scene: Scene) -> Detection:
    """The detection from the scores that the batch gave this part."""
    from embnorm_cli.scorers.together.ranking import NAME

    common, settings, grid = job.request.common, job.request.settings, job.scores.get(part)
    if common is None or grid is None or isinstance(grid, str):
        cause = grid if isinstance(grid, str) else "it changed during the run. Run again."
        raise InputError(cause)
    heatmap = common.stage.heatmap(grid, scene, common.stage.prepare(scene))
    return decide(
        scene,
        heatmap,
        settings,
        settings.describe_without_graph(NAME, settings.quantile or QUANTILE),
    )
