"""From the change against a baseline to a verdict, with one box for each finding."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

from embnorm_cli.findings.detection import Detection, decide
from embnorm_cli.findings.regions import above, label_connected
from embnorm_cli.reports.previews import Counterpart
from embnorm_cli.scene import Scene
from embnorm_cli.screenshots.changes import Change, change_of, exact_change
from embnorm_cli.screenshots.layout import layout_of, pixel_ratio
from embnorm_cli.screenshots.recipe import BASELINE_V1
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Array, Floats, Integers, Mask, block_maxima
from embnorm_cli.support.terms import Box

# The name of each picture that passes, and what loads it.
Pictures = Sequence[tuple[str, Callable[[], Scene]]]
# Changed pixels are one finding if they lie within about so many cells of each other, down and
# across. So are the letters of a word.
_CELL, _TOGETHER = 4, (3, 5)


def detect_change(
    scene: Scene, pictures: Pictures, settings: Settings, ignore: Mask | None, *, exact: bool
) -> Detection:
    """Against the first picture that lets it pass, or else the one that it is most like."""
    name, change = _best(scene, pictures, ignore, exact)
    described = settings.described(BASELINE_V1.name)
    found = boxed(scene, change.heat, settings, described)
    word = "changed" if found.mask.any() else "same" if change.same else "tolerated"
    found.facts.update(change=word, baseline=name, edits=change.edits)
    return found


def boxed(scene: Scene, heat: Floats, settings: Settings, described: dict[str, Any]) -> Detection:
    """The detection in which changed pixels that lie close together are one region."""
    assert settings.threshold
    return decide(scene, heat, settings, described, _grouped(above(heat, settings.threshold)))


def same_place_in(name: str, new: Array, old: Array) -> Counterpart:
    """A box of the old picture, whose top row is the one that the new picture shows there."""
    ratio, picture = pixel_ratio(new, old), Image.fromarray(old)
    layout = None if ratio else layout_of(new, old, BASELINE_V1)

    def same_place(box: Box) -> tuple[str, Image.Image]:
        top, left, bottom, right = (round(side / (ratio or 1)) for side in box)
        up, back = (top - int(layout.rows[top]), layout.right) if layout else (0, 0)
        return name, picture.crop((left - back, top - up, right - back, bottom - up))

    return same_place


def _best(
    scene: Scene, pictures: Pictures, ignored: Mask | None, exact: bool
) -> tuple[str, Change]:
    tried: list[tuple[int, str, Change]] = []
    for name, load in pictures:
        old = load().pixels
        ignore = _sized(ignored, old)
        if exact:
            change = exact_change(scene.pixels, old, ignore)
        else:
            change = change_of(scene.pixels, old, ignore, BASELINE_V1)
        if not (failing := int(np.count_nonzero(change.heat > 1))):
            return name, change
        tried.append((failing, name, change))
    return min(tried, key=lambda one: one[0])[1:]


def _sized(ignore: Mask | None, old: Array) -> Mask | None:
    """The baseline's mask, cut or filled up for an accepted picture of another size."""
    if ignore is None:
        return None
    (height, width), (rows, columns) = old.shape[:2], ignore.shape
    filled = np.pad(ignore, ((0, max(height - rows, 0)), (0, max(width - columns, 0))))
    return filled[:height, :width]


def _grouped(mask: Mask) -> Integers:
    labels = np.zeros(mask.shape, np.int32)
    if mask.any():
        groups = label_connected(ndimage.maximum_filter(block_maxima(mask, _CELL), _TOGETHER))
        rows, columns = np.nonzero(mask)
        labels[rows, columns] = groups[rows // _CELL, columns // _CELL]
    return labels
