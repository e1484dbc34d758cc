"""Tell whether the frames of a movie move."""

import numpy as np
from scipy import ndimage

from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, thinned
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.text import plural

_FRAMES_FOR_MOTION, _FARTHEST, _TOLERATED = 48, 24, 1.9
# A frame has moved if a shift raises its correlation by so many times what chance does.
_SURE, _MOVED_SHARE = 4, 0.1
# Jitter is measured on so many frames, in a square of this side. Registered two-photon movies
# keep about 0.45 pixels of it, and shifts of -1, 0 or 1 along each axis give 1.1 or more.
_FRAMES_FOR_JITTER, _JITTER_SIDE, _TOLERATED_JITTER = 200, 256, 0.6


def warn_of_motion(scene: Scene, monitor: Monitor) -> None:
    """Warn if the frames move enough to spoil cells and traces."""
    if moved := _jumps(scene) or _jitter(scene):
        monitor.warn(
            f"its frames move, by about {plural(max(round(moved), 1), 'pixel')}. That hides "
            "cells, makes edges look like cells, and distorts traces. "
            "Register the movie first, for example with suite2p or CaImAn."
        )


def _jitter(scene: Scene) -> float:
    """The root mean square of shifts too small for `_jumps`; 0 if they are harmless or unsure.

    A small shift adds a multiple of the mean frame's slope to a frame. Two halves of the field
    each give that multiple. Motion is what they agree on, as noise and firing cells are local.
    """
    assert scene.movie
    height, width = (min(side, _JITTER_SIDE) for side in scene.shape)
    top, left = (scene.shape[0] - height) // 2, (scene.shape[1] - width) // 2
    box = slice(top, top + height), slice(left, left + width)
    valid, mean = scene.valid[box], scene.pixels[box][..., 0].astype(float)
    inner = ndimage.minimum_filter(valid, 7, mode="constant")
    if not inner.any():
        return 0
    level, unit = np.median(mean[valid]), np.abs(mean[valid]).max() or 1

    def detail(frame: Floats) -> Floats:
        frame = np.where(valid, frame - level, 0) / unit
        return np.asarray(ndimage.gaussian_filter(frame, 1.2) - ndimage.uniform_filter(frame, 11))

    still, upper = detail(mean), np.cumsum(inner).reshape(inner.shape) <= inner.sum() / 2
    # The last two terms take up flicker and bleaching.
    terms = np.dstack([*np.gradient(still), still, np.ones_like(still)])
    halves = [(half, np.linalg.pinv(terms[half])[:2]) for half in (inner & upper, inner & ~upper)]
    times = thinned(np.arange(scene.movie.length), _FRAMES_FOR_JITTER).tolist()
    frames = (detail(scene.movie.frame(time)[box]) for time in times)
    shifts = np.array([[fit @ frame[half] for half, fit in halves] for frame in frames])
    agreed = (shifts - np.median(shifts, axis=0)).prod(axis=1).sum(axis=1)
    sure = agreed.mean() * np.sqrt(len(times)) > _SURE * agreed.std()
    size = float(np.sqrt(max(agreed.mean(), 0)))
    return size if sure and size > _TOLERATED_JITTER else 0


def _jumps(scene: Scene) -> float:
    """The usual shift in pixels of the frames that have clearly moved; 0 if few have."""
    assert scene.movie
    times = thinned(np.arange(scene.movie.length), _FRAMES_FOR_MOTION).tolist()
    details = np.array([_detail(scene.movie.frame(time), scene) for time in times])
    total, reach = details.sum(axis=0), min(_FARTHEST, min(scene.shape) // 4)
    steps = np.arange(-reach, reach + 1)
    # Blurred noise has one independent value in about 10 pixels.
    chance, shifts = np.sqrt(10 / scene.valid.size), []
    for detail in details:
        others = total - detail
        match = np.fft.irfft2(np.fft.rfft2(detail) * np.fft.rfft2(others).conj(), scene.shape)
        match = match[np.ix_(steps, steps)] / (np.linalg.norm(others) + 1e-20)
        shift = np.hypot(*steps[list(np.unravel_index(np.argmax(match), match.shape))])
        if shift > _TOLERATED and match.max() - match[reach, reach] > _SURE * chance:
            shifts.append(shift)
    return float(np.median(shifts)) if len(shifts) > max(1, _MOVED_SHARE * len(times)) else 0


def _detail(frame: Floats, scene: Scene) -> Floats:
    """At unit length. Clipped, so that one cell that fires does not outvote the tissue."""
    with np.errstate(all="ignore"):
        frame = np.where(scene.valid, frame - np.median(frame[scene.valid]), 0)
        frame = (frame / (np.abs(frame).max() or 1)).astype(np.float32)
    detail = ndimage.gaussian_filter(frame, 1) - ndimage.uniform_filter(frame, 11)
    # Light along a scan line is no feature of the tissue.
    detail -= np.median(detail, axis=1, keepdims=True)
    limit = 3 * np.median(np.abs(detail)) or np.inf
    detail = np.clip(detail, -limit, limit)
    return np.asarray(detail / (np.linalg.norm(detail) or 1))
