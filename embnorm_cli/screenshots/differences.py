"""Score the differences of two aligned pictures of one size, a band of rows at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

from embnorm_cli.screenshots.patches import Matcher, Matches
from embnorm_cli.screenshots.recipe import Matching, PageRecipe
from embnorm_cli.support.arrays import Array, Floats, Integers, Mask, block_maxima

# A band has about so many pixels, and is read with so many more rows on either side.
_BAND_PIXELS, _HALO = 250_000, 24
# A cell has content if its brightness spans so many levels.
_CONTENT = 24
# In a patch that fails, the pixels with this share of its largest difference are the finding.
_OF_THE_PEAK = 0.5
# A patch that is left with less than this does not differ to speak of.
_ANY = 0.02
_BRIGHTNESS = np.array([0.299, 0.587, 0.114], np.float32) / 255
_HUES = np.array([[0.5, -0.419, -0.081], [-0.169, -0.331, 0.5]], np.float32) / 255
# Cells within so many rows and columns are one place. A plain area is so many pixels wide.
_ONE_PLACE, _PLAIN = (3, 7), 5


class _Found(NamedTuple):
    """The patches that differ, on the page. `hues` is each one's difference in hue."""

    matches: Matches
    hues: Floats


class Differences(NamedTuple):
    """heat : above 1 where the pictures differ by more than rendering does."""

    heat: Floats
    same_renderer: bool


def differences(new: Array, old: Array, recipe: PageRecipe, *, reflowed: bool) -> Differences:
    """Of two 8-bit colour pictures. On a page that has `reflowed`, things may move in any case."""
    rule, changed = recipe.matching, unequal(new, old)
    heat, content = np.zeros(changed.shape, np.float32), _content(new, rule.stride)
    bands = list(_bands(changed, rule))
    if not bands:
        return Differences(heat, True)
    found = [one for band in bands for one in _matched(new, old, *band, recipe, loose=True)]
    unlike = np.zeros_like(content)
    for matches, _ in found:
        cells = tuple(((matches.corners + rule.patch // 2) // rule.stride).T)
        unlike[cells] |= content[cells] & ~matches.exact
    places = ndimage.label(ndimage.maximum_filter(unlike, _ONE_PLACE))[1]
    same_renderer = places <= recipe.few_places and unlike.sum() < recipe.few_cells * content.sum()
    limit = recipe.loose.limit
    # A few may all be real changes, and say nothing of the renderer.
    if places > recipe.few_places:
        scores = np.concatenate([one.matches.scores for one in found])
        noise = np.quantile(np.append(scores[scores > _ANY], _ANY), recipe.noise.quantile)
        limit = float(np.clip(recipe.noise.times * noise, limit, recipe.noise.most))
    if same_renderer and not reflowed:
        found = [one for band in bands for one in _matched(new, old, *band, recipe, loose=False)]
        limit = recipe.strict.limit
    for one in found:
        _paint(heat, one, limit, rule)
    for rows, _ in bands:
        np.maximum(heat[rows], _in_plain_areas(new[rows], old[rows], rule), out=heat[rows])
    return Differences(heat, bool(same_renderer))


def unequal(new: Array, old: Array) -> Mask:
    """The pixels that differ in any channel."""
    differ = new != old
    return np.asarray(differ[..., 0] | differ[..., 1] | differ[..., 2])


def grey(picture: Array) -> Array:
    """Its brightness in 8 bits."""
    return np.asarray(Image.fromarray(picture).convert("L"))


def _content(picture: Array, stride: int) -> Mask:
    """For each cell of `stride` pixels, whether an edge runs through it."""
    levels = grey(picture).astype(np.int16)
    edges = np.zeros(levels.shape, bool)
    edges[1:] = np.abs(levels[1:] - levels[:-1]) > _CONTENT
    edges[:, 1:] |= np.abs(levels[:, 1:] - levels[:, :-1]) > _CONTENT
    return block_maxima(edges, stride)


def _bands(changed: Mask, rule: Matching) -> Iterator[tuple[slice, Integers]]:
    """Those with a change: their rows with the halo, and the corners of the patches around one."""
    cells = ndimage.maximum_filter(block_maxima(changed, rule.stride), 3)
    step = max(_BAND_PIXELS // changed.shape[1] // rule.stride, _HALO)
    for first in range(0, len(cells), step):
        if (chosen := np.argwhere(cells[first : first + step])).size:
            middles = (chosen + np.array([first, 0])) * rule.stride + rule.stride // 2
            top = max(int(middles[0, 0]) - _HALO, 0) // 2 * 2
            yield slice(top, int(middles[-1, 0]) + _HALO), middles - rule.patch // 2


def _matched(
    new: Array, old: Array, rows: slice, corners: Integers, recipe: PageRecipe, *, loose: bool
) -> Iterator[_Found]:
    """Both ways, so that what is gone shows as well as what has come."""
    rule, origin = recipe.matching, np.array([rows.start, 0])
    pair = [picture[rows].astype(np.float32) for picture in (new, old)]
    planes = [ndimage.gaussian_filter(one @ _BRIGHTNESS, rule.blur, mode="nearest") for one in pair]
    hues = [_hues(picture[rows]) for picture in (new, old)]
    for ours, theirs in ((0, 1), (1, 0)):
        matcher = Matcher(planes[ours], planes[theirs], rule)
        if loose:
            matches = matcher.anywhere(corners - origin, recipe.loose)
        else:
            matches = matcher.near(corners - origin, recipe.strict)
        apart = _hue_apart(hues[ours], hues[theirs], matches, rule)
        yield _Found(matches._replace(corners=corners), apart)


def _hues(picture: Array) -> Floats:
    """At half the size and blurred, since some antialiasing leaves coloured fringes."""
    half = np.asarray(Image.fromarray(picture).reduce(2), np.float32) @ _HUES.T
    return np.asarray(ndimage.gaussian_filter(half, 0.8, axes=(0, 1), mode="nearest"))


def _hue_apart(ours: Floats, theirs: Floats, matches: Matches, rule: Matching) -> Floats:
    """How far the hue in a patch's middle lies outside the range of hues around its match's."""
    middles, last = matches.corners + rule.patch // 2, np.array(ours.shape[:2]) - 1
    steps = np.array(list(np.ndindex(3, 3)))[:, None] - 1
    around = theirs[*np.moveaxis(np.clip((middles + matches.shifts) // 2 + steps, 0, last), 2, 0)]
    own = ours[*np.clip(middles // 2, 0, last).T]
    return np.asarray(np.maximum(own - around.max(axis=0), around.min(axis=0) - own).max(axis=1))


def _in_plain_areas(new: Array, old: Array, rule: Matching) -> Floats:
    """No renderer changes the colour of a plain area, so there a few levels are a finding."""
    heat, apart = np.zeros(new.shape[:2], np.float32), np.maximum(new, old) - np.minimum(new, old)
    where = _all_around(
        np.maximum(np.maximum(apart[..., 0], apart[..., 1]), apart[..., 2]) > rule.flat / 2
    )
    for picture in (new, old):
        if where.any():
            levels = grey(picture)
            where &= (
                ndimage.maximum_filter(levels, _PLAIN) - ndimage.minimum_filter(levels, _PLAIN) <= 1
            )
    if not where.any():
        return heat
    # An area that has only moved has its colour nearby.
    size = (*(2 * reach + 1 for reach in rule.reach), 1)
    for ours, theirs in ((new, old), (old, new)):
        own = ours[where].astype(np.float32)
        low, high = (
            f(theirs, size)[where] for f in (ndimage.minimum_filter, ndimage.maximum_filter)
        )
        beyond = np.maximum(own - high, low - own).max(axis=1) / rule.flat
        # The root keeps a large change of colour on the scale of the other differences.
        heat[where] = np.maximum(heat[where], np.sqrt(np.maximum(beyond, 0)))
    return np.asarray(ndimage.maximum_filter(heat, _PLAIN))


def _all_around(mask: Mask) -> Mask:
    return np.asarray(ndimage.minimum_filter(mask, _PLAIN))


def _paint(heat: Floats, found: _Found, limit: float, rule: Matching) -> None:
    """A patch that passes colours its middle. One that fails, the pixels that make it fail."""
    (corners, _, _, left), last = found.matches, np.array(heat.shape) - 1
    shapes, hues = found.matches.scores / limit, np.sqrt(np.maximum(found.hues, 0) / rule.hue)
    cells = np.maximum(np.where(shapes > 1, 0, shapes), hues)
    for step in np.ndindex(rule.stride, rule.stride):
        places = tuple(np.minimum(corners + (rule.patch - rule.stride) // 2 + step, last).T)
        heat[places] = np.maximum(heat[places], cells)
    failing = np.flatnonzero(shapes > 1)
    which, *within = np.nonzero(left[failing] / limit > _OF_THE_PEAK * shapes[failing, None, None])
    values = np.maximum(left[failing[which], *within] / limit, np.float32(1.001))
    np.maximum.at(heat, tuple((corners[failing[which]] + np.transpose(within)).T), values)
