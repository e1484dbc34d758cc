"""Decide what a file's planes are: one picture, a cube, a movie or separate images."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from embnorm_cli.errors import InputError, in_python, spelled
from embnorm_cli.files.raster import Plane, Raster, Rows, valid_in_all
from embnorm_cli.scene import MOST_CHANNELS, Detail, Movie, Scene
from embnorm_cli.support.arrays import Array

_CHUNK_PIXELS, _THINNED_PIXELS = 1 << 24, 30_000_000


class Part(NamedTuple):
    """One scene of a file. `name` is "" for the whole file, else such as "z003"."""

    name: str
    load: Callable[[], Scene]


def split(
    raster: Raster, stack: str | None, channel: int | None, *, streamed: bool = False
) -> list[Part]:
    """The scenes in `raster`. `stack` overrides what its axes say.

    If it may be `streamed`, a large plane is not read at once.
    """
    if channel is not None and not raster.placement.subject:  # A subject's reader picks it itself.
        picked = raster.changed(lambda plane, _: _pick(plane, channel))
        raster = replace(picked, icc=None, declared=None)
    if streamed and raster.rows and stack is None:
        return [Part("", partial(_streamed, raster.rows))]
    times, depths, read = raster.times, raster.depths, raster.read
    if not any(raster.holds(t, z) for t in range(times) for z in range(depths)):
        raise InputError("none of its pixels was ever written", "Copy or export it again.")
    if stack is None and times > 1 and depths > 1:
        way_out = "Use --stack traces for a movie a slice, or --stack frames for an image a plane."
        if in_python():  # A Python function gives one result.
            way_out = "Pass one slice's frames, or one plane, as an array."
        raise InputError(f"it has both time ({times}) and Z ({depths})", way_out, option="--stack")
    if stack == "bands":
        return [Part("", partial(_cube, raster))]
    if stack is not None and times * depths == 1:  # Then the channels are the planes.
        plane = read(0, 0)
        if (count := plane.pixels.shape[2]) > 1:
            parts = split(Raster(lambda time, _: _pick(plane, time), count), stack, None)
            return [Part(name.replace("t", "c"), load) for name, load in parts]
        if stack == "traces":
            raise _needs_several(stack, "frames")
        return [Part("", partial(_still, plane))]
    if stack == "traces" and times == 1:
        return [Part("", partial(movie_scene, partial(read, 0), depths))]
    slices = [f"z{z:03d}" if depths > 1 else "" for z in range(depths)]

    def shown(time: int, depth: int) -> Scene:
        scene = _still(read(time, depth))
        return replace(scene, icc=raster.icc, declared=raster.declared, jpeg_step=raster.jpeg_step)

    if stack == "frames" or times == 1:
        return [
            Part(f"t{t:03d}_{name}".rstrip("_") if times > 1 else name, partial(shown, t, z))
            for t in range(times)
            for z, name in enumerate(slices)
            if raster.holds(t, z)
        ]
    return [
        Part(name, partial(movie_scene, partial(lambda z, t: read(t, z), z), times))
        for z, name in enumerate(slices)
        if any(raster.holds(t, z) for t in range(times))
    ]


def _needs_several(stack: str, planes: str) -> InputError:
    cause = f"{spelled('--stack', stack)} needs several {planes}, and this is one"
    return InputError(cause, "Leave it out.", option="--stack")


def _pick(plane: Plane, channel: int) -> Plane:
    count = plane.pixels.shape[2]
    if channel >= count:
        raise InputError(
            f"there is no channel {channel}: it has {count}, counted from 0",
            f"Use {spelled('--channel', count - 1)} or less.",
            option="--channel",
        )
    return plane._replace(pixels=plane.pixels[..., channel : channel + 1])


def _still(plane: Plane) -> Scene:
    pixels, valid, alpha = plane
    if pixels.dtype.kind in "bc":
        pixels = np.abs(pixels) if pixels.dtype.kind == "c" else pixels.astype(np.uint8) * 255
    valid = np.ones(pixels.shape[:2], bool) if valid is None else valid
    if pixels.dtype.kind == "f" and not (finite := np.isfinite(pixels)).all():
        # A band with no value at all is a dead band, not a reason to drop every pixel.
        alive = finite.any(axis=(0, 1))
        if alive.any() and not alive.all():
            pixels, finite = pixels[..., alive], finite[..., alive]
        valid = valid & finite.all(axis=2)
    if pixels.shape[2] == 3 and all(np.array_equal(pixels[..., 0], pixels[..., c]) for c in (1, 2)):
        pixels = pixels[..., :1]
    return Scene(pixels, valid, "cube" if pixels.shape[2] > MOST_CHANNELS else "image", alpha=alpha)


def _streamed(plane: Rows) -> Scene:
    def band(rows: slice) -> Callable[[slice], Scene]:
        pixels, valid, _ = plane.read(rows)
        return lambda at: _still(Plane(pixels[:, at], None if valid is None else valid[:, at]))

    step = max(2, math.ceil(math.sqrt(math.prod(plane.shape) / _THINNED_PIXELS)))
    thinned = _still(plane.read(slice(0, None, step)))
    return replace(thinned, detail=Detail(plane.shape, step, band))


def _cube(raster: Raster) -> Scene:
    planes = [raster.read(t, z) for t in range(raster.times) for z in range(raster.depths)]
    if len(planes) == 1 and planes[0].pixels.shape[2] == 1:
        raise _needs_several("bands", "bands")
    # A band with no data at all is dropped, so that it does not cost every pixel.
    planes = [plane for plane in planes if plane.valid is None or plane.valid.any()] or planes
    pixels = np.dstack([plane.pixels for plane in planes]) if planes[1:] else planes[0].pixels
    valid = valid_in_all(*(plane.valid for plane in planes))
    return replace(_still(Plane(pixels, valid)), kind="cube")


def movie_scene(read: Callable[[int], Plane], length: int) -> Scene:
    """Read the frames once, for their mean and for the pixels that are valid throughout."""

    @lru_cache(1)
    def frame(time: int) -> Scene:
        return _still(read(time))

    def grey(time: int) -> Array:
        pixels = frame(time).pixels
        return pixels[..., 0] if pixels.shape[2] == 1 else pixels.mean(axis=2, dtype=np.float64)

    shape = frame(0).shape
    total, valid, kept = np.zeros(shape), np.ones(shape, bool), []
    with np.errstate(all="ignore"):
        for time in range(length):
            if frame(time).valid.any():  # A dropped frame is all NaN.
                kept.append(time)
                valid &= frame(time).valid
                total += grey(time)

    def chunks() -> Iterator[Array]:
        step = max(1, _CHUNK_PIXELS // total.size)
        for start in range(0, len(kept), step):
            with np.errstate(all="ignore"):
                chunk = np.stack([grey(time) for time in kept[start : start + step]])
            yield chunk

    mean = total[..., None] / max(len(kept), 1)
    movie = Movie(len(kept), chunks, lambda index: grey(kept[index]), np.isin(range(length), kept))
    return Scene(mean, valid & bool(kept), "movie", movie)
