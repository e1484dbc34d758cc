"""Apply --nodata and --despeckle to a scene."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from embnorm_cli.cleaning.fill import Fill, equal_to, find_fill
from embnorm_cli.cleaning.specks import despeckled
from embnorm_cli.errors import InputError
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Mask, odd
from embnorm_cli.support.monitor import Monitor

_SEARCHED_VALUES = 16_000_000


def cleaned(scene: Scene, nodata: float | str | None, despeckle: bool, monitor: Monitor) -> Scene:
    """`nodata` is a value, "auto" or "none". With None, fill is only warned of."""
    if despeckle:
        if scene.movie:
            raise InputError(
                "--despeckle does not apply to a movie, whose traces ignore it. Drop it."
            )
        scene = scene.changed(lambda part, *_: replace(part, pixels=despeckled(part.pixels)))
    if not isinstance(nodata, str | None):
        return scene.changed(
            lambda part, *_: replace(part, valid=part.valid & ~equal_to(part.pixels, nodata))
        ).without(None, ())
    fill = None if nodata == "none" else _fill_of(scene)
    if fill is None:
        return scene
    share = f"{100 * fill.where.mean():.2g}% of it"
    if nodata is None:
        monitor.warn(
            f"{share} looks like fill (the value {fill.value:g}), and is scored as if it were "
            "data. Use --nodata auto to leave it out."
        )
        return scene
    monitor.warn(
        f"{share} is fill (the value {fill.value:g}), and was left out. "
        "If it is data, use --nodata none."
    )

    def without_fill(part: Scene, rows: slice, columns: slice) -> Scene:
        if part is scene or scene.detail is None:
            return replace(part, valid=part.valid & ~fill.where)
        return replace(part, valid=part.valid & ~_in_detail(fill, part, scene, rows, columns))

    return replace(scene.changed(without_fill), fill=fill.where)


def _fill_of(scene: Scene) -> Fill | None:
    """A large scene is searched on every nth pixel."""
    step = odd(1 + math.isqrt(scene.pixels.size // _SEARCHED_VALUES))
    fill = find_fill(scene.pixels[::step, ::step], scene.valid[::step, ::step])
    if fill is None or step == 1:
        return fill
    height, width = scene.shape
    near, sure = (
        one.repeat(step, 0).repeat(step, 1)[:height, :width]
        for one in (ndimage.maximum_filter(fill.where, 3), fill.where)
    )
    where = near & equal_to(scene.pixels, fill.value)
    return fill._replace(where=(where | sure if fill.rim else where) & scene.valid)


def _in_detail(fill: Fill, part: Scene, whole: Scene, rows: slice, columns: slice) -> Mask:
    assert whole.detail
    down, across = (np.arange(one.start, one.stop) // whole.detail.step for one in (rows, columns))
    sure = fill.where[down][:, across]
    near = ndimage.maximum_filter(sure, 2 * whole.detail.step + 1)
    return np.asarray(near & equal_to(part.pixels, fill.value) | sure & fill.rim)
