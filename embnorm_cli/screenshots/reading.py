"""Read a page, its baseline and its ignore file.

A page is taken as a viewer shows it: in sRGB, in 8 bits, and with its opacity as content.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.files.colour import flattened, in_srgb
from embnorm_cli.files.raster import Raster
from embnorm_cli.files.stacks import Part
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Job, Request
from embnorm_cli.run.scenes import open_parts
from embnorm_cli.scene import Scene
from embnorm_cli.scorer import Scorer
from embnorm_cli.support.arrays import Array, Mask
from embnorm_cli.support.monitor import SILENT, Monitor

# The colour that shows through transparent pixels and holes.
GROUND = (0.6, 0.3, 0.7)
# A mask that hides more of a page is most likely inverted.
_MOST_IGNORED = 0.9


@contextmanager
def open_page(job: Job, monitor: Monitor) -> Iterator[tuple[list[Part], Raster]]:
    """As `open_parts`, for a file that must hold one picture."""
    with open_parts(job, replace(monitor, note=SILENT.note)) as (parts, raster):
        if (frames := raster.times * raster.depths) > 1:
            raise InputError(
                f"it holds {frames} frames, and only single pictures are compared",
                "Save each frame as a file of its own.",
            )
        yield parts, raster


def load_picture(path: Path, scorer: Scorer, request: Request, monitor: Monitor = SILENT) -> Scene:
    """The picture at `path`, as `scorer` prepares it. An error names the file."""
    try:
        with open_page(Job(Input(path), scorer, request), monitor) as (parts, _):
            return parts[0].load()
    except InputError as error:
        raise error.about(path) from None


def read_ignore(path: Path, baseline: Scene, request: Request) -> Mask:
    """The pixels of the baseline that the image at `path` marks."""
    from embnorm_cli.files.masks import read_mask

    # Messages give the path as the user did, where that leads to the same file.
    place = path if request.base == Path.cwd() else request.base / path
    return fitting_ignore(read_mask(place, limit=request.max_megapixels), baseline, str(path))


def fitting_ignore(ignore: Mask, baseline: Scene, name: str) -> Mask:
    """`ignore`, if it has the baseline's size and leaves enough to compare."""
    if ignore.shape != baseline.shape:
        theirs, ours = ("x".join(map(str, one.shape[::-1])) for one in (ignore, baseline))
        raise InputError(
            f"it is {theirs} pixels, but its baseline is {ours}", "Draw it at that size.", file=name
        )
    if (share := ignore.mean()) > _MOST_IGNORED:
        raise InputError(
            f"it hides {share:.1%} of the page, and a mask may hide at most {_MOST_IGNORED:.0%}",
            "Paint what is to be left out white, on black, or take a picture of a smaller part.",
            file=name,
        )
    return ignore


def as_page(scene: Scene, monitor: Monitor) -> Scene:
    """With three channels. Pixels without data get the ground's colour, as transparent ones do."""
    if scene.declared is not None:
        scene = replace(scene, icc=scene.declared)
    pixels = page_pixels(flattened(in_srgb(scene, monitor), GROUND))
    plain = not scene.icc and scene.alpha is None and scene.pixels.dtype == np.uint8
    stored = None if plain and scene.valid.all() else scene
    return replace(scene, pixels=pixels, valid=np.ones(scene.shape, bool), icc=None, stored=stored)


def page_pixels(scene: Scene) -> Array:
    """Of a scene whose profile and opacity have been applied."""
    pixels = scene.pixels
    if scene.movie or pixels.shape[2] not in (1, 3):
        what = "several frames" if scene.movie else f"{pixels.shape[2]} channels"
        raise InputError(f"it has {what}, and compare takes one picture", "Save one as a PNG.")
    if pixels.dtype != np.uint8:
        pixels = in_8_bits(np.where(scene.valid[..., None], pixels, 0))
    pixels = np.ascontiguousarray(np.broadcast_to(pixels, (*scene.shape, 3)))
    if not scene.valid.all():
        pixels = np.where(scene.valid[..., None], pixels, np.multiply(GROUND, 255).astype("u1"))
    return pixels


def in_8_bits(values: Array) -> Array:
    """Colours from 0 to 255."""
    full = 1 if values.dtype.kind in "fb" else 65535 if values.dtype == np.uint16 else 255
    if not 0 <= values.min() <= values.max() <= full:
        raise InputError(
            f"its values are not colours: they run from {values.min():g} to {values.max():g}",
            "Save it in 8 or 16 bits, or with floats from 0 to 1.",
        )
    return np.asarray(np.rint(values * (255 / full)), np.uint8)
