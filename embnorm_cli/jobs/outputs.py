"""Name an image's output files, check that they are free, and write them."""

import hashlib
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import BinaryIO

import numpy as np

from embnorm_cli.decision.cell_measures import measures_of
from embnorm_cli.decision.cell_set import Cell, cells_in
from embnorm_cli.decision.outlines import outlines
from embnorm_cli.decision.traces import traces_of
from embnorm_cli.jobs.frame_times import frame_times
from embnorm_cli.jobs.job import Job
from embnorm_cli.jobs.stamping import is_from
from embnorm_cli.pictures.boxes import boxed
from embnorm_cli.pictures.cells import cells_overlay, traces_figure
from embnorm_cli.pictures.correlation import correlation_image
from embnorm_cli.pictures.overlay import overlay
from embnorm_cli.readers.placement import Placement
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.detection import Decided, Detection
from embnorm_cli.scorers.scorer import Scorer
from embnorm_cli.settings import PICTURE_OUTPUTS
from embnorm_cli.stored.atomic import OutputError, Writer, locked, require_writable, write_files
from embnorm_cli.stored.cell_files import cells_table, traces_table, with_holes, write_roi_set
from embnorm_cli.stored.edits import is_damaged, is_unchanged, write_sealed
from embnorm_cli.stored.stamps import TABLE_KEYS, read_stamp
from embnorm_cli.stored.writers import (
    Blocks,
    Stamp,
    write_large_png,
    write_png,
    write_stamped,
    write_tiff,
)
from embnorm_cli.support.arrays import Array, Floats, block_maxima
from embnorm_cli.support.machine import usable_cores

_LARGE_OVERLAY = 16_000_000
_ALSO = {"movie": ("labels", "rois", "traces"), "sonar": ("waterfall",)}
# The outputs that no other input can have, and what each needs.
_NEEDS = {"traces": "a movie", "waterfall": "a raw sonar line (XTF)"}


def output_paths(job: Job, part: str, kind: str) -> dict[str, Path]:
    """The path of each output that the job writes for a scene of this kind, or for "sonar"."""
    wanted = job.request.wanted
    names = (*PICTURE_OUTPUTS, *_ALSO.get(kind, ())) if wanted.outputs is None else wanted.outputs
    endings = {
        "mask": wanted.mask_format,
        "overlay": "png",
        "waterfall": "png",
        "rois": "zip",
        "traces": "csv",
    }
    paths = {
        name: named(job, part, f"{name}.{endings.get(name, 'tif')}")
        for name in names
        if name not in _NEEDS or name in _ALSO.get(kind, ())
    }
    if "traces" in paths:
        paths["traces_figure"] = paths["traces"].with_suffix(".png")
        paths["cells"] = named(job, part, "cells.csv")
    return paths


def unwritten(job: Job, kind: str) -> list[str]:
    """A warning for each output that was asked for, and that this kind of scene cannot have."""
    return [
        f"no {name} file is written, as that needs {_NEEDS[name]}. Leave {name} out of --outputs."
        for name in job.request.wanted.outputs or ()
        if name in _NEEDS and name not in _ALSO.get(kind, ())
    ]


def named(job: Job, part: str, ending: str) -> Path:
    """The job's stem, the part if there is one, and `ending`."""
    return job.stem.with_name("_".join(filter(None, (job.stem.name, part, ending))))


def require_free(job: Job, paths: Collection[Path], stamp: Stamp) -> None:
    """Refuse to write over an input, or unasked over anything but this source's own outputs."""
    for path in paths:
        place = job.request.base / path
        require_writable(place, shown=path)
        if place.exists() and not place.is_file():
            raise OutputError(f"{path} is not a regular file. Remove it, or use another folder.")
        if place.resolve() in job.protected:
            raise OutputError(
                f"its output {path} is also an input or a report. Use another folder with -o."
            )
    if not job.request.wanted.overwrite:
        _require_own(job, paths, stamp)


def _require_own(job: Job, paths: Collection[Path], ours: Stamp) -> None:
    base, way_out = job.request.base, "Use another folder with -o, or --overwrite to replace it."
    found = {path: read_stamp(base / path) for path in paths if (base / path).is_file()}
    for path, stamp in found.items():
        if stamp and stamp.get("sha256") != ours["sha256"] and not is_from(stamp, job):
            # Stamp 1 has the whole path, and this message goes into reports.
            name = PureWindowsPath(stamp["source"]).name
            raise OutputError(f"{path} holds the result for another input, {name}. {way_out}")
    for path, stamp in found.items():
        if is_unchanged(base / path, stamp):
            continue
        # Beside an output of this source, a file that does not open is a damaged one of ours.
        if not (any(found.values()) and is_damaged(base / path)):
            cause = "was edited" if stamp else "is not an output of embnorm, or was edited"
            raise OutputError(f"{path} {cause}. {way_out}")


def write_claimed(job: Job, writers: Mapping[Path, Writer], stamp: Stamp) -> None:
    """Write and seal all these outputs of the job, or none."""

    @contextmanager
    def claim() -> Iterator[None]:
        """Check again, at the last moment, that no other run has taken these names."""
        with locked(job.request.base / job.stem):
            require_free(job, writers, stamp)
            yield

    sealed = {
        path: partial(write_sealed, writer) if path.suffix in (".png", ".tif") else writer
        for path, writer in writers.items()
    }
    if sealed:
        write_files(sealed, usable_cores(job.request.threads), claim(), job.request.base)


def write_outputs(
    job: Job,
    paths: dict[str, Path],
    scene: Scene,
    found: Detection,
    placement: Placement,
    stamp: Stamp,
) -> Array | None:
    """Write every file in `paths`, or none. Returns the overlay, if that is one of them."""
    drawn: dict[str, Array] = {}
    cells = cells_in(found.labels) if scene.movie else []
    correlation = backdrop(job.scorer, scene) if "overlay" in paths else None

    def write(name: str, file: BinaryIO) -> None:
        if name == "rois" and scene.movie:
            write_roi_set(file, [with_holes(cell, scene.shape) for cell in cells], stamp)
        elif name == "rois":
            write_roi_set(file, [[one * scene.step] for one in outlines(found.labels)], stamp)
        elif name == "overlay":
            drawn[name] = overlay_for(job.scorer, scene, found, correlation)
            write_png(file, drawn[name], stamp)
        elif name == "waterfall":
            width = slice(0, scene.full_shape[1])
            write_large_png(
                file, scene.full_shape, lambda rows: scene.band(rows)(width).pixels[..., 0], stamp
            )
        else:
            values = found.mask * np.uint8(255) if name == "mask" else getattr(found, name)
            large = scene.detail and Blocks(values, scene.step, scene.full_shape)
            if paths[name].suffix == ".tif":
                write_tiff(file, large or values, placement, stamp)
            elif large:
                write_large_png(file, large.shape, large.band, stamp)
            else:
                write_png(file, values, stamp)

    writers: dict[str, Writer] = {name: partial(write, name) for name in paths}
    if "traces" in paths:
        writers |= _traces_writers(job, scene, cells, placement, stamp)
    _write_all(job, paths, writers, stamp)
    return drawn.get("overlay")


def write_given(
    job: Job,
    paths: dict[str, Path],
    scene: Scene,
    cells: Sequence[Cell],
    placement: Placement,
    stamp: Stamp,
) -> None:
    """As `write_outputs`, for cells that the user has outlined."""
    writers = _traces_writers(job, scene, cells, placement, stamp) if "traces" in paths else {}
    if "overlay" in paths:
        shown = cells_overlay(correlation_image(scene), scene.valid, cells)
        writers["overlay"] = partial(write_png, array=shown, stamp=stamp)
    _write_all(job, paths, writers, stamp)


def _traces_writers(
    job: Job, scene: Scene, cells: Sequence[Cell], placement: Placement, stamp: Stamp
) -> dict[str, Writer]:
    """Of the two tables, and of the figure whose stamp stands for them."""
    assert scene.movie
    times = frame_times(scene, placement.moments, job.request.wanted.frame_rate)
    traces = traces_of(scene.movie, cells, scene.valid, times)
    measures = measures_of(traces)
    tables = {"traces": traces_table(cells, traces), "cells": cells_table(cells, measures)}
    hashes = {TABLE_KEYS[name]: hashlib.sha256(one).hexdigest() for name, one in tables.items()}
    figure = traces_figure(cells, traces, measures)
    return {
        "traces": lambda file: file.write(tables["traces"]),
        "cells": lambda file: file.write(tables["cells"]),
        "traces_figure": partial(write_stamped, png=figure, stamp=stamp | hashes),
    }


def _write_all(job: Job, paths: dict[str, Path], writers: dict[str, Writer], stamp: Stamp) -> None:
    slowest_first = sorted(paths, key=lambda name: name != "overlay")
    write_claimed(job, {paths[name]: writers[name] for name in slowest_first}, stamp)


def backdrop(scorer: Scorer, scene: Scene) -> Floats | None:
    """The correlation image, where the overlay is to show cells on it."""
    return correlation_image(scene) if scene.movie and scorer.scale(scene.kind).cells else None


def overlay_for(scorer: Scorer, scene: Scene, found: Decided, correlation: Floats | None) -> Array:
    """The overlay: cells on their `backdrop`, or else heat on the scorer's scale."""
    if correlation is not None:
        return cells_overlay(correlation, scene.valid, cells_in(found.labels))
    heat, gate, scale = found.heatmap, scorer.settings.threshold, scorer.scale(scene.kind)
    if scale.boxes:
        return boxed(scene, [region.bbox for region in found.regions])
    if not scale.fixed:
        ordinary = float(np.nanmedian(heat)) or found.score or 1.0
        heat, gate = heat / ordinary, gate and gate / ordinary
    labels = found.labels
    if scene.detail:
        # Each block keeps its highest value, so that a small flaw stays in sight.
        step = math.ceil(math.sqrt(heat.size / _LARGE_OVERLAY))
        heat, labels = block_maxima(heat, step), block_maxima(labels, step)
        scene = Scene(scene.pixels[::step, ::step], scene.valid[::step, ::step], scene.kind)
    return overlay(scene, heat, labels, scale.glow, gate, scale.cover)
