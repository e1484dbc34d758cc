"""Name an image's output files, check that they are free, and make their bytes."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from embnorm_cli.batch.job import Job, Request
from embnorm_cli.decision.outlines import outlines
from embnorm_cli.errors import InputError
from embnorm_cli.files.atomic import require_writable
from embnorm_cli.files.encode import Stamp, png_bytes, roi_set_bytes, tiff_bytes
from embnorm_cli.files.placement import Placement
from embnorm_cli.files.stamps import require_own
from embnorm_cli.machine import usable_cores
from embnorm_cli.pipeline import Detection
from embnorm_cli.presets import OUTPUTS, PICTURE_OUTPUTS
from embnorm_cli.reports.overlay import overlay
from embnorm_cli.scene import Scene
from embnorm_cli.threads import workers


def output_paths(job: Job, part: str, kind: str) -> dict[str, Path]:
    """The path of each output that the job writes for a scene of this kind."""
    request = job.request
    names: Sequence[str] = OUTPUTS if kind == "movie" else PICTURE_OUTPUTS
    endings = {"mask": request.mask_format, "overlay": "png", "rois": "zip"}
    return {
        name: named(job, part, f"{name}.{endings.get(name, 'tif')}")
        for name in (names if request.outputs is None else request.outputs)
    }


def named(job: Job, part: str, ending: str) -> Path:
    """The job's stem, the part if there is one, and `ending`."""
    return job.stem.with_name("_".join(filter(None, (job.stem.name, part, ending))))


def require_free(job: Job, paths: Iterable[Path], stamp: Stamp) -> None:
    """Refuse to write over an input, or unasked over anything but this source's own outputs."""
    places = [job.request.base / path for path in paths]
    for place in places:
        require_writable(place)
        if place.resolve() in job.protected:
            raise InputError(f"its output {place} is also an input. Use another folder with -o.")
    if not job.request.overwrite:
        require_own(places, stamp)


def render(
    request: Request,
    paths: dict[str, Path],
    scene: Scene,
    found: Detection,
    placement: Placement,
    stamp: Stamp,
) -> dict[Path, bytes]:
    """The bytes of every file in `paths`."""

    def encode(name: str) -> bytes:
        if name == "heatmap":
            return tiff_bytes(found.heatmap, placement, stamp)
        if name == "labels":
            return tiff_bytes(found.labels, placement, stamp)
        if name == "rois":
            return roi_set_bytes(outlines(found.labels), stamp)
        if name == "mask":
            mask = found.mask * np.uint8(255)
            as_tiff = request.mask_format == "tif"
            return tiff_bytes(mask, placement, stamp) if as_tiff else png_bytes(mask, stamp)
        heat, gate = found.heatmap, request.settings.threshold
        if found.settings["preset"] == "paper":  # Its S has no fixed scale.
            ordinary = float(np.nanmedian(heat)) or found.score or 1.0
            heat, gate = heat / ordinary, gate and gate / ordinary
        return png_bytes(overlay(scene, heat, found.labels, gate), stamp)

    slowest_first = sorted(paths, key=lambda name: name != "overlay")
    with workers(usable_cores(request.threads)) as each:
        made = each(encode, slowest_first)
        return {paths[name]: data for name, data in zip(slowest_first, made, strict=True)}
