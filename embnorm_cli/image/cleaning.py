"""Apply --nodata and --despeckle to a scene, and leave out its frame and its captions."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.image.captions import find_captions
from embnorm_cli.image.fill import equal_to, find_fill
from embnorm_cli.image.frames import find_frame
from embnorm_cli.image.sentinels import is_customary, sentinel_of, without_sentinel
from embnorm_cli.image.views.resampling import units_of
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array, Mask, in_8_bits, in_blocks, odd
from embnorm_cli.support.monitor import Monitor

_SEARCHED_VALUES = 16_000_000
# Captions are searched on at most this many pixels. A picture with a shorter side has none.
_SEARCHED_PIXELS, _SMALLEST = 4_000_000, 64


def cleaned(scene: Scene, nodata: float | str, despeckle: bool, monitor: Monitor) -> Scene:
    """`nodata` is a value, "auto" or "none"."""
    if despeckle:
        if scene.movie:
            raise InputError(
                f"{spelled('--despeckle')} does not apply to a movie, whose traces ignore it",
                "Drop it.",
                option="--despeckle",
            )
        scene = scene.changed(lambda part, *_: replace(part, pixels=despeckled(part.pixels)))
    if nodata == "none":
        return scene
    if not isinstance(nodata, str):
        if is_customary(nodata):
            return without_sentinel(scene, nodata).without(None, ())
        # An ordinary value, such as 0, is data unless a pixel has it in all bands or frames.
        return scene.changed(
            lambda part, *_: replace(part, valid=part.valid & ~equal_to(part.pixels, nodata))
        ).without(None, ())
    if (value := sentinel_of(scene)) is not None:
        rest = without_sentinel(scene, value).without(None, ())
    elif found := _without_fill(scene):
        value, rest = found
    else:
        return scene
    lost = 1 - rest.movie.length / scene.movie.length if rest.movie and scene.movie else 0
    rest = replace(rest, fill=scene.valid & ~rest.valid, fill_frames=lost)
    what = f"{100 * rest.fill_share:.2g}% of it" if rest.fill_share else "a whole band"
    _say_left_out(f"{what} is fill (the value {value:g})", monitor)
    return rest


def without_framing(scene: Scene, monitor: Monitor) -> Scene:
    """A still picture less its frame and its captions, which count as fill from here on."""
    frame, captions = framing_of(scene)
    where = frame | captions
    if not where.any() or not (scene.valid & ~where).any():
        return scene

    def less(part: Scene, rows: slice, columns: slice) -> Scene:
        return replace(part, valid=part.valid & ~_under(where, scene.step, rows, columns))

    what = ["a frame around the picture"] if frame.any() else []
    if captions.any():
        what.append(f"a caption ({_places(captions)})")
    _say_left_out(f"{100 * where.mean():.2g}% of it is {' and '.join(what)}", monitor)
    fill = where if scene.fill is None else where | scene.fill
    return replace(scene.changed(less), fill=fill, framing=where, captions=captions)


def _say_left_out(what: str, monitor: Monitor) -> None:
    monitor.warn(f"{what}, and was left out. If it is data, use {spelled('--nodata', 'none')}.")


def _under(mask: Mask, step: int, rows: slice, columns: slice) -> Mask:
    """Those rows and columns of an image, of which `mask` has every `step`-th pixel."""
    return np.asarray(mask[np.r_[rows] // step][:, np.r_[columns] // step])


def framing_of(scene: Scene) -> tuple[Mask, Mask]:
    """Which valid pixels are a frame, and which are captions. A large scene is thinned first."""
    step = 1 + math.isqrt(scene.valid.size // _SEARCHED_PIXELS)
    valid = scene.valid[::step, ::step]
    frame, captions = np.zeros(scene.shape, bool), np.zeros(scene.shape, bool)
    if min(valid.shape) < _SMALLEST or not valid.any():
        return frame, captions
    levels = scene.pixels[::step, ::step, : 3 if scene.pixels.shape[2] == 3 else 1]
    if levels.dtype != np.uint8:
        levels = in_8_bits(units_of(Scene(levels, valid)).apply(levels, valid))
    if (found := find_frame(levels, valid)) is not None:
        valid, frame = valid & ~found, in_blocks(found, step, scene.shape) & scene.valid
    # Captions lie near the border of what is left.
    rows, columns = (np.flatnonzero(valid.any(axis=axis)) for axis in (1, 0))
    if min(len(rows), len(columns)) >= _SMALLEST:
        picture = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        boxes = find_captions(levels[picture], valid[picture]) + (rows[0], columns[0]) * 2
        for top, left, bottom, right in boxes * step:
            captions[top:bottom, left:right] = True
    return frame, captions & scene.valid & ~frame


def _places(where: Mask) -> str:
    """In words, the ninths of the image that hold some of `where`."""
    return ", ".join(
        f"{down} {across}".strip() or "middle"
        for down, band in zip(("top", "", "bottom"), np.array_split(where, 3), strict=True)
        for across, part in zip(("left", "", "right"), np.array_split(band, 3, 1), strict=True)
        if part.any()
    )


def _without_fill(scene: Scene) -> tuple[float, Scene] | None:
    """The value of its fill, and the rest. A large scene is searched on every nth pixel."""
    step = odd(1 + math.isqrt(scene.pixels.size // _SEARCHED_VALUES))
    if not (fill := find_fill(scene.pixels[::step, ::step], scene.valid[::step, ::step])):
        return None
    beside = ndimage.maximum_filter(fill.where, 3)

    def less(part: Scene, rows: slice, columns: slice) -> Scene:
        where = fill.where
        if step > 1 or part is not scene:
            near, sure = (_under(one, step * scene.step, rows, columns) for one in (beside, where))
            where = near & equal_to(part.pixels, fill.value) | sure & fill.rim
        return replace(part, valid=part.valid & ~where)

    return fill.value, scene.changed(less)


def despeckled(pixels: Array) -> Array:
    """Each value, held between the least and the most of its eight neighbours.

    That removes every extreme of one pixel, and keeps a line or a spot of two.
    """
    if min(pixels.shape[:2]) < 2:
        return pixels
    padded = np.pad(pixels, ((1, 1), (1, 1), (0, 0)), mode="reflect")
    bounds = []
    for extreme in (np.fmin, np.fmax):
        beside = extreme(padded[:, :-2], padded[:, 2:])
        row = extreme(beside, padded[:, 1:-1])
        bounds.append(extreme(extreme(row[:-2], row[2:]), beside[1:-1]))
    return np.asarray(np.fmin(np.fmax(pixels, bounds[0]), bounds[1]))
