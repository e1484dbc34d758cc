"""What has changed from a baseline to a screenshot: the heat, and the edits in words."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from embnorm_cli.screenshots.differences import differences, unequal
from embnorm_cli.screenshots.layout import (
    Edit,
    Layout,
    layout_findings,
    layout_of,
    movements,
    pixel_ratio,
)
from embnorm_cli.screenshots.recipe import PageRecipe
from embnorm_cli.support.arrays import Array, Floats, Mask

# The heat of a change of layout, which comes before any other finding.
CERTAIN = 10
# Whether a place has moved with its rows is told from a square of so many pixels.
_AREA = 9


class Change(NamedTuple):
    """heat : of the screenshot's size; above 1 is a finding, and NaN is ignored."""

    heat: Floats
    edits: list[str]
    same: bool


def change_of(new: Array, old: Array, ignore: Mask | None, recipe: PageRecipe) -> Change:
    """Of two 8-bit colour pictures. `ignore` has the size of the old one."""
    (height, width), exact = new.shape[:2], exact_change(new, old, ignore)
    if exact.same:
        return exact
    if ratio := pixel_ratio(new, old):
        said = f"its pixel ratio is {ratio:.3g} times the baseline's"
        return Change(np.full((height, width), CERTAIN, np.float32), [said], False)
    layout = layout_of(_without_ignored(new, old, ignore), old, recipe)
    # Both are filled up to one size, so that what a smaller page lacks is looked at too.
    wider = max(min(old.shape[1] + layout.right - width, recipe.margin), 0) * (width < old.shape[1])
    ours = np.pad(new, ((0, len(layout.rows) - height), (0, wider), (0, 0)), "edge")
    theirs = layout.laid(old, width + wider)
    large = [edit for edit in layout.edits if abs(edit.rows) > recipe.drift]
    for rows in _without_counterpart(layout, large, len(old), recipe.drift):
        theirs[rows] = ours[rows]
    if large and new.shape == old.shape:
        _keep_what_stayed(new, old, theirs)
    hidden = None if ignore is None else layout.laid(ignore, width + wider)
    if hidden is not None:
        theirs[hidden] = ours[hidden]
    heat, same_renderer = differences(ours, theirs, recipe, reflowed=width != old.shape[1])
    if hidden is not None:
        heat[hidden] = np.nan
    heat = _folded(heat, height, width)
    drift = recipe.steady_drift if same_renderer else recipe.drift
    edits = [edit for edit in layout.edits if abs(edit.rows) > drift]
    heat[layout_findings(new, old, layout, edits, recipe.margin)] = CERTAIN
    return Change(heat, [*map(str, edits), *movements(layout, new, old)], False)


def exact_change(new: Array, old: Array, ignore: Mask | None) -> Change:
    """Every pixel that differs is a finding, and so is another size."""
    height, width = np.minimum(new.shape[:2], old.shape[:2]).tolist()
    heat, shared = np.full(new.shape[:2], CERTAIN, np.float32), np.s_[:height, :width]
    differ = unequal(new[shared], old[shared])
    heat[shared] = differ * np.float32(CERTAIN)
    if ignore is not None:
        heat[shared][ignore[shared]], differ = np.nan, differ & ~ignore[shared]
    if height < len(old):
        heat[-1] = CERTAIN
    if width < old.shape[1]:
        heat[:, -1] = CERTAIN
    edits = movements(Layout(0, 0, [], np.arange(0)), new, old)
    return Change(heat, edits, new.shape == old.shape and not differ.any())


def _without_ignored(new: Array, old: Array, ignore: Mask | None) -> Array:
    """A clock or an advert must not pass for rows that have moved."""
    if ignore is None:
        return new
    shared, calm = np.s_[: min(len(new), len(old)), : min(new.shape[1], old.shape[1])], new.copy()
    calm[shared][ignore[shared]] = old[shared][ignore[shared]]
    return calm


def _without_counterpart(
    layout: Layout, large: list[Edit], old_height: int, drift: int
) -> list[slice]:
    """Inserted rows, and those that have come into view because others were removed."""
    found = [slice(edit.at, edit.at + edit.rows) for edit in large if edit.rows > 0]
    if 0 < layout.down <= drift:  # As where another browser scrolls a little less far.
        found.append(slice(layout.down))
    if any(edit.rows < 0 for edit in large):
        found.append(slice(int(np.searchsorted(layout.rows, old_height - 1)) + 1, None))
    return found


def _keep_what_stayed(new: Array, old: Array, laid: Array) -> None:
    """A sidebar or a fixed footer does not move with the rows beside it."""
    moved, stayed = (
        ndimage.uniform_filter(np.abs(new[..., 1].astype(np.float32) - one[..., 1]), _AREA)
        for one in (laid, old)
    )
    better = stayed < moved / 2
    laid[better] = old[better]


def _folded(heat: Floats, height: int, width: int) -> Floats:
    """What lies beyond the screenshot is shown at its edge."""
    heat[height - 1] = np.fmax.reduce(heat[height - 1 :], axis=0)
    heat[:, width - 1] = np.fmax.reduce(heat[:, width - 1 :], axis=1)
    return np.ascontiguousarray(heat[:height, :width])
