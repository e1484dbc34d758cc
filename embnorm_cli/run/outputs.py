"""Check that an image's output files are free, write them, and make their record."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path, PureWindowsPath
from typing import BinaryIO

import numpy as np

from embnorm_cli.files.atomic import OutputError, Writer, locked, require_writable, write_files
from embnorm_cli.files.stamps import is_damaged, is_unchanged, read_stamp, write_sealed
from embnorm_cli.files.writers import (
    Blocks,
    Stamp,
    write_large_png,
    write_png,
    write_roi_set,
    write_tiff,
)
from embnorm_cli.findings.detection import Detection
from embnorm_cli.findings.regions import next_peak, scaled
from embnorm_cli.reports.record import Record, fails, new_record, output_fields
from embnorm_cli.run.earlier import OVERWRITE, is_from
from embnorm_cli.run.job import Job
from embnorm_cli.run.plan import output_paths
from embnorm_cli.scene import Scene
from embnorm_cli.settings import OUTPUTS
from embnorm_cli.subjects import provided
from embnorm_cli.support.arrays import Array
from embnorm_cli.support.machine import usable_cores


def unwritten(job: Job, sort: str) -> list[str]:
    """A warning for each output that was asked for, and that this sort of scene cannot have."""
    return [
        f"no {name} file is written, as that needs {OUTPUTS[name].needs}. Leave {name} out of "
        "--outputs."
        for name in job.request.wanted.outputs or ()
        if name not in output_paths(job, "", sort)
    ]


def require_free(job: Job, paths: Collection[Path], ours: Stamp) -> None:
    """Refuse to write over an input, or unasked over anything but this source's own outputs."""
    base = job.request.base
    for path in paths:
        place = base / path
        require_writable(place, shown=path)
        if place.exists() and not place.is_file():
            raise OutputError(f"{path} is not a regular file", "Remove it, or use another folder.")
        if place.resolve() in job.protected:
            cause = f"its output {path} is also an input or a report"
            raise OutputError(cause, "Use another folder with -o.")
    if job.request.wanted.overwrite:
        return
    found = {path: read_stamp(base / path) for path in paths if (base / path).is_file()}
    for path, stamp in found.items():
        if stamp and stamp.get("sha256") != ours["sha256"] and not is_from(stamp, job):
            # Stamp 1 has the whole path, and this message goes into reports.
            name = PureWindowsPath(stamp["source"]).name
            cause = f"{path} holds the result for another input, {name}"
            raise OutputError(cause, OVERWRITE, option="--overwrite")
    for path, stamp in found.items():
        if is_unchanged(base / path, stamp):
            continue
        # Beside an output of this source, a file that does not open is a damaged one of ours.
        if not (any(found.values()) and is_damaged(base / path)):
            cause = "was edited" if stamp else "is not an output of embnorm, or was edited"
            raise OutputError(f"{path} {cause}", OVERWRITE, option="--overwrite")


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
    job: Job, paths: Mapping[str, Path], scene: Scene, found: Detection, stamp: Stamp
) -> Array | None:
    """Write every file in `paths`, or none. Returns the overlay, if that is one of them."""
    overlay = cache(partial(job.scorer.overlay, scene, found))
    if scene.movie and "overlay" in paths:  # Frames must be read by the thread that opened them.
        overlay()

    def write(name: str, file: BinaryIO) -> None:
        if name == "overlay":
            write_png(file, overlay(), stamp)
        elif name == "heat":
            from embnorm_cli.reports.panels import heat_picture

            write_png(file, heat_picture(scene, found), stamp)
        elif name == "rois":
            from embnorm_cli.findings.shapes import outlines

            write_roi_set(file, [[one * scene.step] for one in outlines(found.labels)], stamp)
        else:
            values = found.mask * np.uint8(255) if name == "mask" else getattr(found, name)
            large = scene.detail and Blocks(values, scene.step, scene.full_shape)
            if paths[name].suffix == ".tif":
                write_tiff(file, large or values, scene.placement, stamp)
            elif large:
                write_large_png(file, large.shape, large.band, stamp)
            else:
                write_png(file, values, stamp)

    writers: dict[str, Writer] = {name: partial(write, name) for name in paths}
    if paths and (own := provided("outputs", scene.sort)):
        writers |= own(paths, scene, found, job.scorer.settings, stamp)
    slowest_first = sorted(paths, key=lambda name: name != "overlay")
    write_claimed(job, {paths[name]: writers[name] for name in slowest_first}, stamp)
    return overlay() if "overlay" in paths else None


def result_of(scene: Scene, found: Detection) -> Record:
    """What was read and what was found, in the pixels of the whole image."""
    placement = scene.placement
    regions = [scaled(region, scene.step, scene.full_shape) for region in found.regions]
    told = [asdict(one) | placement.on_map(one.row, one.col) for one in regions]
    for region, number in zip(told, found.findings, strict=False):
        region["finding"] = number
    return {
        "kind": scene.kind,
        "height": scene.full_shape[0],
        "width": scene.full_shape[1],
        "channels": scene.pixels.shape[2],
        "valid_pixels": int(np.count_nonzero(~np.isnan(found.heatmap))) * scene.step**2,
        "fill": scene.fill_share,
        "crs": placement.crs,
        **({"dataset": placement.dataset} if placement.dataset else {}),
        "score": found.score,
        "threshold": found.threshold,
        "regions": told,
        "standing_out": len(found.findings),
        "findings": sorted(set(found.findings)),
        "next_score": next_peak(found.heatmap, found.labels, found.findings),
        **found.facts,
    }


def record_of(job: Job, part: str, paths: Mapping[str, Path], stamp: Stamp) -> Record:
    """The stamp's result, with its verdict and the paths of its outputs."""
    asked, result = job.scorer.settings, stamp["result"]
    status = "anomalous" if fails(result, asked.threshold, asked.min_flaw) else "ok"
    files = dict.fromkeys(output_fields(result["kind"])) | {n: str(p) for n, p in paths.items()}
    settings = {**stamp["settings"], "ignore_mask": job.scorer.ignore is not None}
    return new_record(str(job.source.path), part, status, **files, **result, settings=settings)
