"""What a gate must not pass, because there is nothing in it to judge."""

from dataclasses import replace

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.jobs.job import Request
from embnorm_cli.jobs.scenes import detect_for
from embnorm_cli.pipeline import Detection, decide
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import odd
from embnorm_cli.support.monitor import Monitor

_CHECK = "so a gate cannot judge it. Check the step that made it."
# Noise of one level either way, or a lossy codec's rounding, spans this many.
_BLANK_SPREAD, _STRAY_SHARE, _SAMPLE = 3, 0.002, 1_000_000
_LEAST_VISIBLE = 0.05


def require_judgeable(scene: Scene, request: Request) -> None:
    """Refuse, before any work, what could neither pass nor fail."""
    if request.judge and scene.is_blank():
        raise InputError(f"the image is blank (one constant value), {_CHECK}")
    if request.judge and scene.movie and _longest_freeze(scene) == scene.movie.length:
        raise InputError(
            "all its frames are the same, so a gate cannot judge it as a movie. "
            "Use --stack frames to judge them as images."
        )
    if request.scope:
        counted = scene.valid
        if scene.fill is not None and _is_dropout(scene, request):
            counted = counted | scene.fill
        area = int(np.count_nonzero(counted)) * scene.step**2
        request.scope.require(scene.kind, scene.pixels.shape[2], area)


def judged(scene: Scene, request: Request, monitor: Monitor) -> Detection:
    """What the request finds in a scene that `require_judgeable` has let through."""
    found = detect_for(request, scene, monitor)
    if _is_dropout(scene, request):
        found = _with_dropout(scene, found, request, monitor)
    if request.judge and not found.score > (request.settings.threshold or np.inf):
        _require_content(scene, request)
    return found


def fill_share(scene: Scene) -> float:
    """How much of the scene was left out as fill."""
    return 0.0 if scene.fill is None else float(scene.fill.mean())


def _is_dropout(scene: Scene, request: Request) -> bool:
    """Whether it has clearly more fill than any image that the profile was calibrated on."""
    return request.scope is not None and fill_share(scene) > 1.1 * request.scope.fill


def _with_dropout(scene: Scene, found: Detection, request: Request, monitor: Monitor) -> Detection:
    """The detection with the fill as a finding, at twice the threshold."""
    assert request.scope
    monitor.warn(
        f"the clean images have at most {100 * request.scope.fill:.2g}% of fill, so this "
        "fill counts as a finding."
    )
    found.heatmap[scene.fill] = 2 * found.threshold
    return decide(scene, found.heatmap, request.settings, found.settings)


def _require_content(scene: Scene, request: Request) -> None:
    """Refuse an image that is about to pass only because it is all but empty."""
    if scene.movie and (frozen := _longest_freeze(scene)) > scene.movie.length / 2:
        raise InputError(
            f"{frozen} of its {scene.movie.length} frames in a row are the same, {_CHECK}"
        )
    if not scene.movie and _is_nearly_blank(scene):
        raise InputError(f"the image is blank but for noise or stray pixels, {_CHECK}")
    if request.scope is None:
        whole = replace(scene, valid=np.ones(scene.shape, bool))
        asked = whole.without(request.ignore, request.settings.ignore_boxes).valid
        visible = np.count_nonzero(scene.valid) / np.count_nonzero(asked)
        if visible < _LEAST_VISIBLE:
            raise InputError(f"{1 - visible:.0%} of it is transparent or nodata, {_CHECK}")


def _is_nearly_blank(scene: Scene) -> bool:
    step = odd(1 + int(np.sqrt(scene.valid.size * scene.pixels.shape[2] / _SAMPLE)))
    pixels, valid = scene.pixels[::step, ::step], scene.valid[::step, ::step]
    if not valid.any():
        return False
    ends = np.quantile(pixels[valid], (_STRAY_SHARE, 1 - _STRAY_SHARE), axis=0, method="nearest")
    spread = float((ends[1].astype(float) - ends[0]).max())
    if pixels.dtype.kind == "f" or not 0 < spread <= _BLANK_SPREAD:
        return spread == 0
    # A drawing or a map of classes has few levels too, but has shapes, and much of each level.
    grey = scene.pixels[:1000, :1000].sum(axis=2, dtype=float)
    grey = np.where(scene.valid[:1000, :1000], grey - np.median(grey), 0)
    shapes = np.square(np.diff(grey, axis=1)).mean() < grey.var()
    return not (shapes and np.mean(grey != 0) > 0.1 and ends[0].max() == 0)


def _longest_freeze(scene: Scene) -> int:
    """The most frames in a row that are the same."""
    longest, run, before = 0, 0, None
    for chunk in scene.movie.chunks() if scene.movie else ():
        for frame in chunk:
            same = before is not None and not ((frame != before) & scene.valid).any()
            run, before = run + 1 if same else 1, frame
            longest = max(longest, run)
    return longest
