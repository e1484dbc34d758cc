"""Name an image's output files, check that they are free, and write them."""

import hashlib
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from embnorm_cli.decision.outlines import outlines
from embnorm_cli.decision.traces import traces_of
from embnorm_cli.errors import InputError
from embnorm_cli.jobs.job import Job
from embnorm_cli.jobs.stamping import source_stamp
from embnorm_cli.pictures.boxes import boxed
from embnorm_cli.pictures.overlay import overlay
from embnorm_cli.readers.placement import Placement
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.detection import Decided, Detection
from embnorm_cli.scorers.scorer import Scorer
from embnorm_cli.settings import PICTURE_OUTPUTS
from embnorm_cli.stored.atomic import locked, require_writable, write_files
from embnorm_cli.stored.stamps import read_stamp, require_own, same_source
from embnorm_cli.stored.writers import (
    Blocks,
    Stamp,
    traces_table,
    write_large_png,
    write_png,
    write_roi_set,
    write_stamped,
    write_tiff,
)
from embnorm_cli.support.arrays import Array, block_maxima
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
    return paths | (
        {"traces_figure": paths["traces"].with_suffix(".png")} if "traces" in paths else {}
    )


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


def require_free(job: Job, paths: Iterable[Path], stamp: Stamp) -> None:
    """Refuse to write over an input, or unasked over anything but this source's own outputs."""
    places = [job.request.base / path for path in paths]
    for place in places:
        require_writable(place)
        if place.exists() and not place.is_file():
            raise InputError(f"{place} is not a regular file. Remove it, or use another folder.")
        if place.resolve() in job.protected:
            raise InputError(f"its output {place} is also an input. Use another folder with -o.")
    if not job.request.wanted.overwrite:
        require_own(places, stamp)


@contextmanager
def claim(job: Job, paths: Iterable[Path], stamp: Stamp) -> Iterator[None]:
    """Check again, at the last moment, that no other run has taken these names."""
    with locked(job.request.base / job.stem):
        require_free(job, paths, stamp)
        yield


def outdated(job: Job, part: str) -> str:
    """A sentence on the outputs that an input which now fails has left from before, if any."""
    with suppress(InputError, OSError):
        paths = output_paths(job, part, "movie").values()
        stamps = {path: stamp for path in paths if (stamp := read_stamp(job.request.base / path))}
        if stamps and (job.request.base / job.source.path).is_file():
            ours = source_stamp(job)
            for path, stamp in stamps.items():
                if same_source(stamp, ours) and stamp.get("sha256") != ours["sha256"]:
                    return f" {path} and its like are from an earlier version of this file."
    return ""


def write_outputs(
    job: Job,
    paths: dict[str, Path],
    scene: Scene,
    found: Detection,
    placement: Placement,
    stamp: Stamp,
) -> Array | None:
    """Write every file in `paths`, or none. Returns the overlay, if that is one of them."""
    request, ready = job.request, {}
    drawn: dict[str, Array] = {}
    if scene.movie and "traces" in paths:
        from embnorm_cli.pictures.cells import traces_figure

        traces = traces_of(scene.movie, found.labels, scene.valid, placement.moments)
        ready = {"traces": traces_table(traces), "traces_figure": traces_figure(traces)}

    def write(name: str, file: BinaryIO) -> None:
        if name == "rois":
            write_roi_set(file, [one * scene.step for one in outlines(found.labels)], stamp)
        elif name == "traces":
            file.write(ready[name])
        elif name == "traces_figure":
            write_stamped(
                file, ready[name], stamp | {"table": hashlib.sha256(ready["traces"]).hexdigest()}
            )
        elif name == "overlay":
            drawn[name] = overlay_for(job.scorer, scene, found)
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

    slowest_first = sorted(paths, key=lambda name: name != "overlay")
    writers = {request.base / paths[name]: partial(write, name) for name in slowest_first}
    if writers:
        write_files(writers, usable_cores(request.threads), claim(job, paths.values(), stamp))
    return drawn.get("overlay")


def overlay_for(scorer: Scorer, scene: Scene, found: Decided) -> Array:
    """The overlay, on the scorer's scale of heat."""
    heat, gate, scale = found.heatmap, scorer.settings.threshold, scorer.scale(scene.kind)
    if scale.boxes:
        return boxed(scene, [region.bbox for region in found.regions])
    if not scale.fixed:
        ordinary = float(np.nanmedian(heat)) or found.score or 1.0
        heat, gate = heat / ordinary, gate and gate / ordinary
    labels = found.labels
    if scale.cells:
        from embnorm_cli.pictures.cells import cells_overlay

        return cells_overlay(scene, heat, labels, scale.glow, gate)
    if scene.detail:
        # Each block keeps its highest value, so that a small flaw stays in sight.
        step = math.ceil(math.sqrt(heat.size / _LARGE_OVERLAY))
        heat, labels = block_maxima(heat, step), block_maxima(labels, step)
        scene = Scene(scene.pixels[::step, ::step], scene.valid[::step, ::step], scene.kind)
    return overlay(scene, heat, labels, scale.glow, gate, scale.cover)
