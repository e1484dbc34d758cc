"""`detect --rois` on one movie: nothing is scored, and the user's outlines get their traces."""

from embnorm_cli.decision.cell_set import Cell
from embnorm_cli.errors import InputError
from embnorm_cli.jobs.describing import record_of, scene_fields
from embnorm_cli.jobs.job import Job
from embnorm_cli.jobs.outputs import output_paths, require_free, write_given
from embnorm_cli.jobs.record import Outcome, Record
from embnorm_cli.readers.placement import Placement
from embnorm_cli.readers.rois import read_outlines
from embnorm_cli.readers.stacks import Part
from embnorm_cli.scorers.alone.movies import warn_of_motion
from embnorm_cli.stored.writers import Stamp
from embnorm_cli.support.monitor import Monitor


def measure_given(
    job: Job, part: Part, placement: Placement, ours: Stamp, monitor: Monitor, warnings: list[str]
) -> Outcome:
    """`warnings` are those that `monitor` collects."""
    request, scene = job.request, part.load()
    assert request.wanted.rois
    if scene.movie is None:
        raise InputError(
            f"--rois gives traces over time, and this is read as a still {scene.kind}. "
            "Give a movie, or add --stack traces if its frames are slices or separate files."
        )
    paths = output_paths(job, part.name, scene.kind)
    require_free(job, paths.values(), ours)
    outlines = read_outlines(
        request.base / request.wanted.rois, limit=request.max_megapixels, shown=request.wanted.rois
    )
    # Only a volume has several movies, which are named z000 and so on.
    plane = int(part.name.removeprefix("z")) + 1 if part.name else None
    cells = outlines.cells(scene.valid, monitor, plane)
    warn_of_motion(scene, monitor)
    result = scene_fields(scene, int(scene.valid.sum()), placement) | {
        "score": None,
        "threshold": None,
        "regions": [_region(cell, placement) for cell in cells],
        "warnings": list(dict.fromkeys(warnings)),
    }
    stamp = {**ours, "settings": job.scorer.settings.describe_reading(), "result": result}
    write_given(job, paths, scene, cells, placement, stamp)
    return Outcome(record_of(job, part, paths, stamp))


def _region(cell: Cell, placement: Placement) -> Record:
    """It has no hottest pixel, so its place is its centre."""
    row, col = map(round, cell.centre)
    box = cell.rows.min(), cell.columns.min(), cell.rows.max() + 1, cell.columns.max() + 1
    region = {"row": row, "col": col, "bbox": list(map(int, box)), "area": cell.rows.size}
    identity = {"cell": cell.number, "name": cell.name}
    return region | {"score": None} | identity | placement.on_map(row, col)
