"""What only a movie has: cells, and motion."""

import numpy as np
from scipy import ndimage

from embnorm_cli.decision.cells import Cells, find_cells
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, Integers, thinned
from embnorm_cli.views.sampling import WHOLE, Sampling

_FRAMES_FOR_MOTION, _FARTHEST, _TOLERATED = 48, 24, 1.9
# A frame has moved if a shift raises its correlation by so many times what chance does.
_SURE, _MOVED_SHARE = 4, 0.1


def cells_of(sampling: Sampling, heatmap: Floats, rule: Cells) -> Integers:
    """The cells as labels of the heatmap's size."""
    assert sampling.activity is not None
    assert sampling.signals is not None
    step, (rows, columns) = round(sampling.rows.size), sampling.valid.shape
    scores = heatmap[step // 2 :: step, step // 2 :: step][:rows, :columns]
    scores = np.where(sampling.valid, scores, np.nan)
    found = find_cells(
        scores, sampling.points(WHOLE), sampling.signals, sampling.activity, rule, step
    )
    labels = np.zeros(heatmap.shape, found.dtype)
    labels[: rows * step, : columns * step] = found.repeat(step, 0).repeat(step, 1)
    return labels


def motion(scene: Scene) -> float:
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
