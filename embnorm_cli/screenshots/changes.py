"""What has changed from a baseline to a screenshot: the heat, the edits and the boxes.

A stored model of one page is scored here too, so it depends on every constant on the way.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

from embnorm_cli.findings.detection import Detection, decide
from embnorm_cli.findings.regions import above, label_connected
from embnorm_cli.reports.previews import Counterpart
from embnorm_cli.scene import Scene
from embnorm_cli.screenshots import differences
from embnorm_cli.screenshots.areas import along_rules, in_plain_areas, mark_phrases
from embnorm_cli.screenshots.differences import NEAR, PATCH, REACH, Freedom, unequal
from embnorm_cli.screenshots.layout import DRIFT, MARGIN, Layout, layout_of, pixel_ratio
from embnorm_cli.screenshots.renderer import Renderer, renderer_of
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Array, Floats, Integers, Mask, block_maxima
from embnorm_cli.support.terms import Box

# The heat of a change of layout, which comes before any other finding.
_CERTAIN = 10
# Under one renderer, so many rows may come or go within a page.
_STEADY_DRIFT = 1
# Whether a place has moved with its rows is told from a square of so many pixels.
_AREA = 9
# Changed pixels are one finding if they lie within about so many cells of each other, down and
# across. So are the letters of a word.
_CELL, _TOGETHER = 4, (3, 5)
# Phrases are read so many rows at a time, with so many more on either side.
_TALL, _OVERLAP = 2048, 64
# One renderer may only place a thing at another part of a pixel. Another may also redraw glyphs.
SAME = Freedom(
    shift=0.6,
    stretch=0,
    weight=0,
    blur=0.1,
    limit=0.28,
    floor=0.1,
    close=0.6,
    hue=0.012,
    tint=0.15,
    fringe=1.5,
    ink=0.3,
    sparse=True,
)
OTHER = SAME._replace(
    shift=1,
    stretch=0.7,
    weight=0.3,
    blur=0.4,
    limit=0.3,
    hue=0.025,
    ink=0,
    taper=(0, 0.5, 0.75),
)


class Change(NamedTuple):
    """heat : of the screenshot's size; above 1 is a finding, and NaN is ignored."""

    heat: Floats
    edits: list[str]
    same: bool
    renderer: Renderer | None = None


# A method scores two aligned pictures, given the hidden pixels and the change in the page's width.
# It gives the heat, whether it held them to the limits of one renderer, and its evidence for that.
Scored = tuple[Floats, bool, Renderer | None]
Method = Callable[[Array, Array, Mask | None, int], Scored]


def scored(new: Array, old: Array, hidden: Mask | None, reflowed: int) -> Scored:
    """`baseline-v2`. No limit depends on how much differs."""
    heat, renderer = np.zeros(new.shape[:2], np.float32), renderer_of(new, old, hidden)
    # A wider or narrower page moves things by as much, and no further.
    reach, steady = (NEAR[0], min(NEAR[1] + reflowed, REACH[1])), renderer.same
    freedom = SAME._replace(reach=reach) if steady else OTHER
    for rows, corners in differences.bands(unequal(new, old)):
        for found in differences.matched(new, old, rows, corners, freedom):
            differences.paint(heat, found, freedom)
        # The band's outer rows lack their neighbours, so only those of its patches count.
        own = slice(max(corners[0, 0], 0), corners[-1, 0] + PATCH)
        for check in (in_plain_areas, along_rules):
            beyond = check(new[rows], old[rows])[own.start - rows.start : own.stop - rows.start]
            np.maximum(heat[own], beyond, out=heat[own])
    for top in range(0, len(new), _TALL):
        rows = slice(max(top - _OVERLAP, 0), top + _TALL + _OVERLAP)
        starts = range(top - rows.start, top - rows.start + _TALL)
        mark_phrases(heat[rows], new[rows], old[rows], starts, reflowed=reflowed, steady=steady)
    return heat, steady, renderer


def change_of(new: Array, old: Array, ignore: Mask | None, method: Method = scored) -> Change:
    """Of two 8-bit colour pictures. `ignore` has the size of the old one."""
    height, width = new.shape[:2]
    if new.shape == old.shape and np.array_equal(_without_ignored(new, old, ignore), old):
        return exact_change(new, old, ignore)
    if ratio := pixel_ratio(new, old):
        said = f"its pixel ratio is {ratio:.3g} times the baseline's"
        return Change(np.full((height, width), _CERTAIN, np.float32), [said], False)
    layout = layout_of(_without_ignored(new, old, ignore), old)
    # Both are filled up to one size, so that what a smaller page lacks is looked at too.
    wider = max(min(old.shape[1] + layout.right - width, MARGIN), 0) * (width < old.shape[1])
    more = ((0, len(layout.rows) - height), (0, wider), (0, 0))
    ours = np.pad(new, more, "edge") if np.any(more) else new
    # A tall page that lies as its baseline does is not copied.
    still = new.shape == old.shape and not (layout.edits or layout.down or layout.right)
    theirs = old if still and ignore is None else layout.laid(old, width + wider)
    large = layout.beyond(DRIFT)
    # Inserted rows have no counterpart, nor have those that came into view as others were removed.
    unmatched = [slice(at, at + count) for at, count in large if count > 0]
    if any(count < 0 for _, count in large):
        unmatched.append(slice(int(np.searchsorted(layout.rows, len(old) - 1)) + 1, None))
    if 0 < layout.down <= DRIFT:  # As where another browser scrolls a little less far.
        unmatched.append(slice(layout.down))
    for rows in unmatched:
        theirs[rows] = ours[rows]
    if large and new.shape == old.shape:
        _keep_what_stayed(new, old, theirs)
    hidden = None if ignore is None else layout.laid(ignore, width + wider)
    if hidden is not None:
        theirs[hidden] = ours[hidden]
    heat, steady, renderer = method(ours, theirs, hidden, abs(layout.wider))
    if hidden is not None:
        heat[hidden] = np.nan
    del ours, theirs
    # What lies beyond the screenshot is shown at its edge.
    heat[height - 1] = np.fmax.reduce(heat[height - 1 :], axis=0)
    heat[:, width - 1] = np.fmax.reduce(heat[:, width - 1 :], axis=1)
    heat = np.ascontiguousarray(heat[:height, :width])
    drift = _STEADY_DRIFT if steady else DRIFT
    heat[layout.findings(new, drift)] = _CERTAIN
    return Change(heat, layout.said(drift), False, renderer)


def exact_change(new: Array, old: Array, ignore: Mask | None) -> Change:
    """Every pixel that differs is a finding, and so is another size."""
    height, width = np.minimum(new.shape[:2], old.shape[:2]).tolist()
    heat, shared = np.full(new.shape[:2], _CERTAIN, np.float32), np.s_[:height, :width]
    differ = unequal(new[shared], old[shared])
    heat[shared] = differ * np.float32(_CERTAIN)
    if ignore is not None:
        heat[shared][ignore[shared]], differ = np.nan, differ & ~ignore[shared]
    if height < len(old):
        heat[-1] = _CERTAIN
    if width < old.shape[1]:
        heat[:, -1] = _CERTAIN
    edits = Layout(len(new) - len(old), new.shape[1] - old.shape[1]).said()
    return Change(heat, edits, new.shape == old.shape and not differ.any())


def _without_ignored(new: Array, old: Array, ignore: Mask | None) -> Array:
    """A clock or an advert must not pass for rows that have moved."""
    if ignore is None:
        return new
    shared, calm = np.s_[: min(len(new), len(old)), : min(new.shape[1], old.shape[1])], new.copy()
    calm[shared][ignore[shared]] = old[shared][ignore[shared]]
    return calm


def _keep_what_stayed(new: Array, old: Array, laid: Array) -> None:
    """A sidebar or a fixed footer does not move with the rows beside it."""
    moved, stayed = (
        ndimage.uniform_filter(np.abs(new[..., 1].astype(np.float32) - one[..., 1]), _AREA)
        for one in (laid, old)
    )
    better = stayed < moved / 2
    laid[better] = old[better]


def closest(
    pictures: Iterable[tuple[str, Array, Array]], ignore: Mask | None, *, exact: bool
) -> tuple[str, Change]:
    """Against the first picture that lets it pass, or else the one that it is most like."""
    tried: list[tuple[int, str, Change]] = []
    for name, new, old in pictures:
        change = (exact_change if exact else change_of)(new, old, _sized(ignore, old))
        if not (failing := int(np.count_nonzero(change.heat > 1))):
            return name, change
        tried.append((failing, name, change))
    return min(tried, key=lambda one: one[0])[1:]


def boxed(scene: Scene, heat: Floats, settings: Settings, described: dict[str, Any]) -> Detection:
    """The detection in which changed pixels that lie close together are one region."""
    assert settings.threshold
    return decide(scene, heat, settings, described, _grouped(above(heat, settings.threshold)))


def _grouped(mask: Mask) -> Integers:
    groups = label_connected(ndimage.maximum_filter(block_maxima(mask, _CELL), _TOGETHER))
    labels = np.zeros(mask.shape, np.min_scalar_type(groups.max()))
    rows, columns = np.nonzero(mask)
    labels[rows, columns] = groups[rows // _CELL, columns // _CELL]
    return labels


def same_place_in(name: str, new: Array, old: Array) -> Counterpart:
    """A box of the old picture, whose top row is the one that the new picture shows there."""
    ratio, picture = pixel_ratio(new, old), Image.fromarray(old)
    layout = None if ratio else layout_of(new, old)

    def same_place(box: Box) -> tuple[str, Image.Image]:
        top, left, bottom, right = (round(side / (ratio or 1)) for side in box)
        up, back = (top - int(layout.rows[top]), layout.right) if layout else (0, 0)
        return name, picture.crop((left - back, top - up, right - back, bottom - up))

    return same_place


def _sized(ignore: Mask | None, old: Array) -> Mask | None:
    """The baseline's mask, cut or filled up for an accepted picture of another size."""
    if ignore is None:
        return None
    (height, width), (rows, columns) = old.shape[:2], ignore.shape
    filled = np.pad(ignore, ((0, max(height - rows, 0)), (0, max(width - columns, 0))))
    return filled[:height, :width]
