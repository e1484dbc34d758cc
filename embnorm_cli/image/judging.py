"""What a gate must not pass, because there is nothing in it to judge."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from embnorm_cli.errors import InputError, in_python, spelled
from embnorm_cli.findings.detection import Detection, decide
from embnorm_cli.findings.threshold import Scope
from embnorm_cli.image.dropouts import dropouts_of
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Mask, odd
from embnorm_cli.support.monitor import Monitor

# Noise of one level either way, or a lossy codec's rounding, spans this many levels.
_BLANK_SPREAD = 3
# This share of the pixels at either end may be strays. So many values are enough to tell.
_STRAY_SHARE, _SAMPLE = 0.002, 1_000_000
# A drawing differs from its commonest level in this share of its top left corner, of this side.
_LEAST_DRAWN, _CORNER = 0.1, 1000
# Of an image that passes, this share must hold data. A movie may be frozen for this share.
_LEAST_VISIBLE, _MOST_FROZEN = 0.05, 0.5
# Fill is a dropout above so many times the clean images' share, and scores so many thresholds.
_MORE_FILL, _DROPOUT_SCORE = 1.1, 2
# Under any profile, a picture is torn if it lacks this share, and what is left lies so far off
# centre or has no middle. A border leaves a picture in the middle.
_TORN, _OFF_CENTRE = 0.3, 0.1
# A caption's area varies with its digits, so this share of it is not held against a profile.
_CAPTION_SLACK = 0.2


def judged(
    score: Callable[[], Detection],
    scene: Scene,
    settings: Settings,
    scope: Scope | None,
    knows_blocks: bool,
    monitor: Monitor,
) -> Detection:
    """With too much fill as a finding. What the gate cannot judge is refused before any work."""
    if scene.is_blank():
        raise _unjudged("the image is blank (one constant value)")
    if scene.movie and _longest_freeze(scene) == scene.movie.length:
        raise InputError(
            "all its frames are the same, so a gate cannot judge it as a movie",
            "Pass its frames one by one."
            if in_python()
            else "Use --stack frames to judge them as images.",
            option="--stack",
        )
    lost, share = dropouts_of(scene, blocks=settings.nodata != "none")
    if not (knows_blocks or scene.fill_frames or _is_torn(lost)):
        # The clean images may have had the same border or backdrop, and the score covers it.
        lost, share = np.zeros_like(lost) if scene.fill is None else scene.fill, scene.fill_share
    slack = 0 if scene.captions is None else _CAPTION_SLACK * (scene.captions & lost).mean()
    excessive = share - float(slack) > _MORE_FILL * (scope.fill if scope else 0)
    if scope:
        area = int(np.count_nonzero(scene.valid | lost if excessive else scene.valid))
        scope.require(scene.kind, scene.pixels.shape[2], area * scene.step**2)
    found = score()
    # A blank block was scored as data, so an image that fails anyway keeps its heatmap.
    if excessive and settings.threshold and (scene.fill_share or not found.anomalous):
        usual = scope and f"the clean images have at most {100 * scope.fill:.2g}%"
        what = "fill" if scene.framing is None else "fill (a frame or a caption)"
        monitor.warn(
            f"{100 * share:.2g}% of it is {what}, and {usual or 'none is declared'}, so this fill "
            "counts as a finding. If it belongs there, calibrate on such images, or use "
            f"{spelled('--nodata')} or {spelled('--ignore')}."
        )
        found.heatmap[lost] = np.fmax(found.heatmap[lost], _DROPOUT_SCORE * found.threshold)
        found = decide(scene, found.heatmap, settings, found.settings)
    found.facts["fill"] = max(share, scene.fill_share)
    return found


def _is_torn(lost: Mask) -> bool:
    if lost.mean() <= _TORN:
        return False
    if lost[len(lost) // 2, lost.shape[1] // 2]:
        return True
    centre = np.array(ndimage.center_of_mass(~lost)) / lost.shape
    return bool(np.abs(centre - 0.5).max() > _OFF_CENTRE)


def require_passable(
    scene: Scene, settings: Settings, ignore: Mask | None, scope: Scope | None
) -> None:
    """Refuse an image that is about to pass only because it is all but empty."""
    if scene.movie and (frozen := _longest_freeze(scene)) > _MOST_FROZEN * scene.movie.length:
        raise _unjudged(f"{frozen} of its {scene.movie.length} frames in a row are the same")
    if not scene.movie and _is_nearly_blank(scene):
        raise _unjudged("the image is blank but for noise or stray pixels")
    if scope is None:  # A profile has its own bounds on the area.
        whole = replace(scene, valid=np.ones(scene.shape, bool))
        asked = whole.without(ignore, settings.ignore_boxes).valid
        if (visible := np.count_nonzero(scene.valid) / np.count_nonzero(asked)) < _LEAST_VISIBLE:
            raise _unjudged(f"{1 - visible:.0%} of it is transparent or nodata")


def _unjudged(cause: str) -> InputError:
    return InputError(f"{cause}, so a gate cannot judge it", "Check the step that made it.")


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
    grey = scene.pixels[:_CORNER, :_CORNER].sum(axis=2, dtype=float)
    grey = np.where(scene.valid[:_CORNER, :_CORNER], grey - np.median(grey), 0)
    shapes = np.square(np.diff(grey, axis=1)).mean() < grey.var()
    return not (shapes and np.mean(grey != 0) > _LEAST_DRAWN and ends[0].max() == 0)


def _longest_freeze(scene: Scene) -> int:
    """The most frames in a row that are the same."""
    longest, run, before = 0, 0, None
    for chunk in scene.movie.chunks() if scene.movie else ():
        for frame in chunk:
            same = before is not None and not ((frame != before) & scene.valid).any()
            run, before = run + 1 if same else 1, frame
            longest = max(longest, run)
    return longest
