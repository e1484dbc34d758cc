"""The time of each frame: from the file, or else from --frame-rate."""

from collections.abc import Sequence

import numpy as np

from embnorm_cli.scene import Scene
from embnorm_cli.support.monitor import Monitor

_SAME_RATE = 0.01


def frame_times(
    scene: Scene, stored: Sequence[float] | None, rate: float | None
) -> Sequence[float] | None:
    """In seconds. `stored` are the file's own."""
    assert scene.movie
    count = len(scene.movie.kept)
    if stored is not None and len(stored) == count:
        return stored
    return None if rate is None else [frame / rate for frame in range(count)]


def warn_of_unused_rate(
    scene: Scene, stored: Sequence[float] | None, rate: float, monitor: Monitor
) -> None:
    """Warn if the traces will not have this rate."""
    if scene.movie is None:
        monitor.warn(f"--frame-rate is not used, as this is read as a still {scene.kind}.")
    elif stored is not None and frame_times(scene, stored, None) is stored and len(stored) > 1:
        interval = float(np.median(np.diff(stored)))
        if not abs(interval * rate - 1) <= _SAME_RATE:
            monitor.warn(
                f"--frame-rate {rate:g} is not used, as the file has its own times, "
                f"{interval:.4g} s apart. If those are wrong, divide the frame column by {rate:g}."
            )
