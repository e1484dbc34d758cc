"""What no renderer changes: plain areas, straight rules, and the size and ink of a phrase.

Each function takes two aligned 8-bit colour pictures, and gives heat that is above 1 at a finding.
"""

from typing import NamedTuple, cast

import numpy as np
from scipy import ndimage

from embnorm_cli.screenshots.differences import FLAT, REACH, grey
from embnorm_cli.support.arrays import Array, Floats, Mask

# A plain area is so many pixels wide. A rule is so many long, which is more than a letter's stroke.
_PLAIN, _RULE = 5, 25
# A rule may differ by so many levels, summed across it, and by this share of the contrast nearby.
_RULE_LEVELS, _RULE_SHARE = 6, 0.45
# An edge is a step of so many levels. Edges within so many rows and columns are one phrase.
_EDGE, _PHRASE = 12, (3, 17)
# An upright edge of so many rows is a border, and no part of a phrase. A phrase has so many rows.
_BORDER, _LOWEST = 49, 8
# A column surely holds ink at this share of the phrase's strongest edge, and may at that.
_SURELY, _MAYBE = 0.4, 0.15
# A phrase may grow by so many pixels and this share of its width. It may be pushed aside by as
# many pixels and that share of all the text in its rows.
_SLACK, _GROWTH, _PUSH = 2, 0.1, 0.05
# Its ink may be so many times stronger, and a photograph's detail so many times.
_STRONGER, _SHARPER = 1.22, 1.5
# Its strokes may lean by so many more columns a row, which is less than italics do.
_SLANT = 0.08
# In a photograph, over this share of the pixels differ from their neighbour.
_PHOTO = 0.6
# A phrase has stayed in place if so many of its columns hold the same ink, within so many levels.
_STAYED, _DITHER = 4, 2
# A sign, such as a comma, has at most so many columns.
_SIGN = 8
# Ink that moves sideways may change its sum in a row by this share of a pixel, and by that share of
# all that differs there.
_SPILT, _SMEARED = 0.12, 0.25
# Ink that moves up or down may lose this share of what leaves its rows. Resampling loses that share
# of the differences that do not show.
_LOST, _RESAMPLED = 0.15, 0.1
# A difference shows from this share of the phrase's contrast on.
_VISIBLE = 0.125


def in_plain_areas(new: Array, old: Array) -> Floats:
    """There a few levels are a finding."""
    heat, size = np.zeros(new.shape[:2], np.float32), (_PLAIN, _PLAIN)
    where = _over(np.minimum, _apart(new, old) > FLAT // 2, size)
    for picture in (new, old):
        if where.any():
            where &= _span(grey(picture), size) <= 1
    if not where.any():
        return heat
    for ours, theirs in ((new, old), (old, new)):
        own, (low, high) = ours[where].astype(np.float32), _nearby(theirs)
        beyond = np.maximum(own - high[where], low[where] - own).max(axis=1) / FLAT
        # The root keeps a large change of colour on the scale of the other differences.
        heat[where] = np.maximum(heat[where], np.sqrt(np.maximum(beyond, 0)))
    return _over(np.maximum, heat, size)


def along_rules(new: Array, old: Array) -> Floats:
    """A line, a border or a shadow must have its colour nearby in the other picture."""
    heat, differ = np.zeros(new.shape[:2], np.float32), _apart(new, old) > 1
    for along, across in (((1, _RULE), (3, 1)), ((_RULE, 1), (1, 3))):
        where = _over(np.minimum, differ, along)
        # Only the rows around such a run are worth the work.
        (rows,) = np.nonzero(_over(np.maximum, where.max(axis=1), (_RULE + 2 * REACH[0],)))
        if not rows.size:
            continue
        # The sum across a thin line stays the same when it is smeared over two pixels.
        sums = [_over(np.add, one[rows].astype(np.int16), across) for one in (new, old)]
        for ours, theirs in (sums, sums[::-1]):
            at = np.nonzero(where[rows])
            straight = _span(ours, along)[at].max(axis=1) <= 3
            at = at[0][straight], at[1][straight]
            own, low, high = (one[at] for one in (ours, *_nearby(theirs)))
            beyond = np.maximum(own - high, low - own) / (_RULE_LEVELS + _RULE_SHARE * (high - low))
            at = rows[at[0]], at[1]
            heat[at] = np.maximum(heat[at], np.sqrt(beyond.max(axis=1, initial=0)))
    return heat


class _Phrase(NamedTuple):
    """In one picture. `surely` and `maybe` are its first and last column with ink."""

    surely: Array
    maybe: Array
    ink: Array
    slant: float
    detail: float


def mark_phrases(
    heat: Floats, new: Array, old: Array, starts: range, *, reflowed: int, steady: bool
) -> None:
    """Raise the heat of words that have grown, moved or faded, and of a blurred photograph.

    Patches cannot see this: each patch of "1000" has its match in "100". A phrase counts if its
    first row is in `starts`, so that one which is cut off at the top does not.

    steady : one renderer drew both pictures.
    """
    levels = [grey(one) for one in (new, old)]
    edges = [np.pad(_steps(one[:, 1:], one[:, :-1]), ((0, 0), (1, 0))) for one in levels]
    inked = np.maximum(*edges) > _EDGE
    inked &= ~_over(np.maximum, _over(np.minimum, inked, (_BORDER, 1)), (_BORDER, 1))
    labels = ndimage.label(_over(np.maximum, inked, _PHRASE))[0]
    boxes = ndimage.find_objects(labels)
    text = np.zeros(len(new))
    for rows, columns in boxes:
        text[rows] += columns.stop - columns.start - _PHRASE[1] + 1
    for label, box in enumerate(boxes, 1):
        differ = levels[0][box] != levels[1][box]
        if min(differ.shape) < _LOWEST or box[0].start not in starts or not differ.any():
            continue
        own = labels[box] == label
        if min(one[box][own].max() for one in edges) < 2 * _EDGE:
            continue
        if steady and len(own) < own.shape[1]:  # Text runs across, unlike a chart's axis.
            _mark_signs(heat[box], levels[0][box], levels[1][box], own, own & inked[box])
        varied = min(np.mean(one[box] > 0) for one in edges)
        photo = min(own.shape) >= _BORDER and varied > _PHOTO
        ours, theirs = (_phrase(levels[i][box], edges[i][box], own, photo=photo) for i in (0, 1))
        push = reflowed + _SLACK + _PUSH * text[box[0]].max()
        if (score := max(_excess(ours, theirs, push), _excess(theirs, ours, push))) > 1:
            where = own & inked[box] & differ
            heat[box][where] = np.maximum(heat[box][where], np.sqrt(score))


def _mark_signs(heat: Floats, new: Array, old: Array, own: Mask, inked: Mask) -> None:
    """Between letters that have stayed in place, ink may move but may not come or go.

    To a patch, the tail of a comma is as faint as what a move by a part of a pixel leaves behind.
    """
    difference = (new.astype(np.float32) - old) * (own & (_steps(new, old) > _DITHER))
    changed = np.asarray(difference.any(axis=0))
    stayed = inked.any(axis=0) & ~_over(np.maximum, changed, (3,))
    if np.count_nonzero(stayed) < _STAYED:
        return
    difference /= np.ptp(old[own]) + 2.0 * _EDGE
    beside = _over(np.maximum, stayed, (_SIGN + 1,))
    for (columns,) in ndimage.find_objects(ndimage.label(~stayed)[0]):
        if (visible := (apart := np.abs(difference[:, columns])) > _VISIBLE).any():
            gained = difference[:, columns].sum(axis=1)
            score = (np.abs(gained) / (_SPILT + _SMEARED * apart.sum(axis=1))).max()
            # A word or a bullet may move up or down by itself, but not one sign within a word.
            if changed[columns].sum() > _SIGN or not (changed & beside)[columns].any():
                allowed = _SPILT + _LOST * np.abs(gained).sum() + _RESAMPLED * apart[~visible].sum()
                score = min(score, abs(gained.sum()) / allowed)
            if score > 1:
                np.maximum(heat[:, columns], visible * np.sqrt(score), out=heat[:, columns])


def _phrase(levels: Array, edges: Array, own: Array, *, photo: bool) -> _Phrase:
    columns, values = (edges * own).max(axis=0), levels[own].astype(np.float32)
    surely, maybe = (
        np.flatnonzero(columns >= share * columns.max())[[0, -1]] for share in (_SURELY, _MAYBE)
    )
    ink = np.array([np.ptp(values), np.abs(values - np.median(values)).sum()]) + 1
    bends = np.abs(np.diff(levels[::2, ::2].astype(np.int16), 2, axis=1))
    down, across = (one[own] for one in cast(list[Floats], np.gradient(levels.astype(np.float32))))
    slant = float(down @ across / (across @ across + 1))
    detail = 1 + float(np.quantile(bends, 0.75)) if photo else 1
    return _Phrase(surely, maybe, ink, slant, detail)


def _excess(ours: _Phrase, theirs: _Phrase, push: float) -> float:
    """How much wider, further right, stronger, more slanted or sharper ours is than it may be."""
    width = np.ptp(ours.maybe)
    grown = (np.ptp(ours.surely) - np.ptp(theirs.maybe)) / (_SLACK + _GROWTH * width)
    moved = min(ours.maybe[0] - theirs.surely[0], ours.surely[1] - theirs.maybe[1]) / push
    # Hinting changes the darkest pixel or the amount of ink. Only another colour changes both.
    stronger = np.log(ours.ink / theirs.ink).min() / np.log(_STRONGER)
    styled = max(stronger, (ours.slant - theirs.slant) / _SLANT) * (width > _PHRASE[1])
    return float(max(grown, moved, styled, ours.detail / theirs.detail / _SHARPER))


def _steps(first: Array, second: Array) -> Array:
    return np.asarray(np.maximum(first, second) - np.minimum(first, second))


def _apart(new: Array, old: Array) -> Array:
    """By how many levels, in the channel that differs most."""
    apart = _steps(new, old)
    return np.asarray(np.maximum(np.maximum(apart[..., 0], apart[..., 1]), apart[..., 2]))


def _span(values: Array, size: tuple[int, int]) -> Array:
    return np.asarray(_over(np.maximum, values, size) - _over(np.minimum, values, size))


def _nearby(values: Array) -> tuple[Array, Array]:
    """The least and the most within reach. What has only moved has its colour between them."""
    size = tuple(2 * reach + 1 for reach in REACH)
    return _over(np.minimum, values, size), _over(np.maximum, values, size)


def _over(combine: np.ufunc, values: Array, size: tuple[int, ...]) -> Array:
    """The least or the most in a window of odd sides, many times faster than scipy's filters.

    Windows are doubled until they are large enough. A sum is right only up to a side of three.
    """
    for axis, side in enumerate(size):
        if side == 1:
            continue
        pads = [(side // 2 * (one == axis),) * 2 for one in range(values.ndim)]
        padded = wide = np.pad(values, pads, "edge").swapaxes(0, axis)
        done = 1
        while done < side:
            step = min(done, side - done)
            wide = combine(wide[:-step], (padded[done:] if side == 3 else wide[step:]))
            done += step
        values = wide.swapaxes(0, axis)
    return values
