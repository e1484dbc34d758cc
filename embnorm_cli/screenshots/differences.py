"""Score the differences of two aligned pictures of one size, a band of rows at a time.

Each patch finds its best match in the other picture. What is left after fitting that is its score.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from PIL import Image
from scipy import ndimage

from embnorm_cli.support.arrays import Array, Floats, Integers, Mask, block_maxima

# A fit looks so many pixels beyond its patch. A squared difference under the other is none.
_RIM, _EXACT = 1, 1e-4
# Patches have a side of so many pixels. A match is sought up to so many rows and columns away.
PATCH, REACH = 10, (3, 16)
_PAD = max(REACH) + PATCH
# So many of the best places are fitted.
_CANDIDATES = 3
# A patch that is this share of the limit from its match at once is not sought further.
_SETTLED = 0.6
# Added to each patch's own contrast, so that faint noise on a plain area is not blown up.
_LEAST_CONTRAST = 0.3
# The limit for a difference in a plain area, in levels of 255.
FLAT = 4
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
# A patch lies every so many pixels, on the brightness under a Gaussian of this σ.
_STRIDE, _BLUR = 4, 0.9
# The limit for a difference in hue, on a scale where brightness runs from 0 to 1.
_HUE = 0.08
# If no more places and no larger share of its content are drawn otherwise, a page is rendered as
# its baseline is. Then the freedom is `STRICT`, and nothing may move by more than a pixel.
_FEW_PLACES, _FEW_CELLS = 4, 0.1
# On a noisy page the limit is so many times this quantile of the differences, up to the last.
_NOISE_TIMES, _NOISE_QUANTILE, _NOISIEST = 2.8, 0.9, 0.3


class Freedom(NamedTuple):
    """How far a matched patch may be changed to fit, and how much may then be left over.

    shift, stretch : in pixels, the latter from the patch's middle to its edge.
    weight : the share by which strokes may be darker or lighter.
    blur : how much sharper or softer they may be.
    limit : the largest difference that is left, as a share of the patch's contrast.
    """

    shift: float
    stretch: float
    weight: float
    blur: float
    limit: float


STRICT = Freedom(shift=0.6, stretch=0, weight=0.1, blur=0.1, limit=0.18)
LOOSE = Freedom(shift=1, stretch=0.7, weight=0.3, blur=0.4, limit=0.25)


class Matches(NamedTuple):
    """For each patch: its corner, the way to its match, and whether that is the very same.

    left : (patches, side, side); what the fit leaves, as a share of the patch's contrast.
    """

    corners: Integers
    shifts: Integers
    exact: Mask
    left: Floats

    @property
    def scores(self) -> Floats:
        return np.asarray(self.left.max(axis=(1, 2), initial=0))


class Matcher:
    """Of `ours` in `theirs`, which are two planes of one size."""

    def __init__(self, ours: Floats, theirs: Floats) -> None:
        self._shape = np.array(ours.shape)
        self._ours, self._theirs = (np.pad(one, _PAD, "edge") for one in (ours, theirs))

    def near(self, corners: Integers, freedom: Freedom) -> Matches:
        """The match within one pixel."""
        return self._best(corners, (1, 1), 1, freedom)

    def anywhere(self, corners: Integers, freedom: Freedom) -> Matches:
        """The match within reach. Patches that have not moved cost little."""
        found = self.near(corners, freedom)
        again = np.flatnonzero(found.scores > _SETTLED * freedom.limit)
        far = self._best(corners[again], REACH, _CANDIDATES, freedom)
        better = far.scores < found.scores[again]
        for ours, theirs in zip(found[1:], far[1:], strict=True):
            ours[again[better]] = theirs[better]
        return found

    def _best(
        self, corners: Integers, reach: tuple[int, int], candidates: int, freedom: Freedom
    ) -> Matches:
        every = np.arange(len(corners))
        patches = self._cut(self._ours, corners, (PATCH, PATCH))
        errors = self._errors(patches, corners, reach)
        exact, tried = errors.min(axis=(1, 2), initial=1) < _EXACT, []
        rows, columns = np.ogrid[: errors.shape[1], : errors.shape[2]]
        # Of equal matches the nearest is taken.
        errors += 1e-5 * (np.abs(rows - reach[0]) + np.abs(columns - reach[1]))
        for _ in range(candidates):
            flat = errors.reshape(len(corners), rows.size * columns.size).argmin(axis=1)
            places = np.column_stack(np.unravel_index(flat, errors.shape[1:]))
            tried.append((places - reach, self._left(patches, corners, places - reach, freedom)))
            errors[every, *places.T] = np.inf
        shifts, left = (np.array(one) for one in zip(*tried, strict=True))
        best = left.max(axis=(2, 3)).argmin(axis=0)
        return Matches(corners, shifts[best, every], exact, left[best, every])

    def _errors(self, patches: Floats, corners: Integers, reach: tuple[int, int]) -> Floats:
        """(patches, rows, columns): the squared difference at every shift."""
        side, (down, across) = PATCH, (2 * one + 1 for one in reach)
        around = self._cut(self._theirs, corners - reach, (side + down - 1, side + across - 1))
        # Without their common level, the sums below stay small enough for 32 bits.
        level = patches[:, side // 2, side // 2, None, None]
        around, patches = around - level, patches - level
        rows, columns = (
            np.tri(count, count + side - 1, side - 1, "f4")
            - np.tri(count, count + side - 1, -1, "f4")
            for count in (down, across)
        )
        errors = rows @ np.square(around) @ columns.T
        errors += np.einsum("nij,nij->n", patches, patches)[:, None, None]
        turned = np.ascontiguousarray(2 * patches.transpose(0, 2, 1))
        for row in range(down):
            # Column j of the patch against column j + x of the surroundings, summed over j.
            products = turned @ around[:, row : row + side]
            first, second, third = products.strides
            diagonals = as_strided(
                products, (len(products), side, across), (first, second + third, third)
            )
            errors[:, row] -= np.einsum("njx->nx", diagonals)
        return np.asarray(errors)

    def _left(
        self, patches: Floats, corners: Integers, shifts: Integers, freedom: Freedom
    ) -> Floats:
        """A least-squares fit of the ways in which renderers differ, each within its bound."""
        side, count = PATCH, len(patches)
        wide = self._cut(self._theirs, corners + shifts - _RIM, (side + 2 * _RIM,) * 2)
        match = wide[:, 1:-1, 1:-1]
        up = wide[:, :-2, 1:-1]
        down = wide[:, 2:, 1:-1]
        left = wide[:, 1:-1, :-2]
        right = wide[:, 1:-1, 2:]
        flat, ramp = match.reshape(count, side * side), np.linspace(-1, 1, side, dtype=np.float32)
        low, high = flat.min(axis=1), flat.max(axis=1)
        paper = np.where(2 * flat.mean(axis=1) > low + high, high, low)[:, None, None]
        slope, sideways = (down - up) / 2, (right - left) / 2
        ways = [slope, sideways, slope * ramp[:, None], sideways * ramp]
        ways += [up + down - 2 * match, left + right - 2 * match, match - paper]
        bounds = np.repeat(
            [freedom.shift, freedom.stretch, freedom.blur, freedom.weight], [2, 2, 2, 1]
        )
        basis = np.stack([way for way, bound in zip(ways, bounds, strict=True) if bound], axis=1)
        basis = basis.reshape(*basis.shape[:2], side * side)
        bounds = bounds[bounds > 0].astype("f4")
        difference = (patches - match).reshape(count, side * side, 1)
        normal = basis @ basis.transpose(0, 2, 1) + 1e-3 * np.eye(len(bounds), dtype=np.float32)
        amounts = np.clip(np.linalg.solve(normal, basis @ difference)[..., 0], -bounds, bounds)
        rest = np.abs(difference[..., 0] - (amounts[:, None] @ basis)[:, 0]).reshape(patches.shape)
        rest /= np.ptp(patches, axis=(1, 2), keepdims=True) + _LEAST_CONTRAST
        # No renderer makes a whole patch darker or lighter, further than its slope explains.
        shade = np.maximum(difference.min(axis=(1, 2)), -difference.max(axis=(1, 2)))
        shade -= freedom.shift * (np.abs(slope) + np.abs(sideways)).mean(axis=(1, 2))
        shade = freedom.limit * np.sqrt(np.maximum(255 * shade / FLAT, 0))
        np.maximum(rest, shade[:, None, None], out=rest)
        # The patch's own edge fits worst, and lies inside another patch. Nor do pixels count that
        # only repeat the picture's edge.
        steps = np.arange(side)
        for axis in (0, 1):
            places = corners[:, axis, None] + steps
            inside = (places >= 0) & (places < self._shape[axis]) & (steps > 0) & (steps < side - 1)
            rest *= np.expand_dims(inside, 2 - axis)
        return np.asarray(rest)

    def _cut(self, plane: Floats, corners: Integers, size: tuple[int, ...]) -> Floats:
        return np.asarray(sliding_window_view(plane, size)[*(corners + _PAD).T])


class _Found(NamedTuple):
    """The patches that differ, on the page. `hues` is each one's difference in hue."""

    matches: Matches
    hues: Floats


def differences(new: Array, old: Array, *, reflowed: bool) -> tuple[Floats, bool]:
    """The heat of two 8-bit colour pictures, and whether one renderer drew both.

    It is above 1 where they differ by more than rendering does. On a page that has `reflowed`,
    things may move in any case.
    """
    changed = unequal(new, old)
    heat, content = np.zeros(changed.shape, np.float32), _content(new)
    bands = list(_bands(changed))
    if not bands:
        return heat, True
    found = [one for band in bands for one in _matched(new, old, *band, loose=True)]
    unlike = np.zeros_like(content)
    for matches, _ in found:
        cells = tuple(((matches.corners + PATCH // 2) // _STRIDE).T)
        unlike[cells] |= content[cells] & ~matches.exact
    places = ndimage.label(ndimage.maximum_filter(unlike, _ONE_PLACE))[1]
    same_renderer = places <= _FEW_PLACES and unlike.sum() < _FEW_CELLS * content.sum()
    limit = LOOSE.limit
    # A few may all be real changes, and say nothing of the renderer.
    if places > _FEW_PLACES:
        scores = np.concatenate([one.matches.scores for one in found])
        noise = np.quantile(np.append(scores[scores > _ANY], _ANY), _NOISE_QUANTILE)
        limit = float(np.clip(_NOISE_TIMES * noise, limit, _NOISIEST))
    if same_renderer and not reflowed:
        found = [one for band in bands for one in _matched(new, old, *band, loose=False)]
        limit = STRICT.limit
    for one in found:
        _paint(heat, one, limit)
    for rows, _ in bands:
        np.maximum(heat[rows], _in_plain_areas(new[rows], old[rows]), out=heat[rows])
    return heat, bool(same_renderer)


def unequal(new: Array, old: Array) -> Mask:
    """The pixels that differ in any channel."""
    differ = new != old
    return np.asarray(differ[..., 0] | differ[..., 1] | differ[..., 2])


def grey(picture: Array) -> Array:
    """Its brightness in 8 bits."""
    return np.asarray(Image.fromarray(picture).convert("L"))


def _content(picture: Array) -> Mask:
    """For each cell of `_STRIDE` pixels, whether an edge runs through it."""
    levels = grey(picture).astype(np.int16)
    edges = np.zeros(levels.shape, bool)
    edges[1:] = np.abs(levels[1:] - levels[:-1]) > _CONTENT
    edges[:, 1:] |= np.abs(levels[:, 1:] - levels[:, :-1]) > _CONTENT
    return block_maxima(edges, _STRIDE)


def _bands(changed: Mask) -> Iterator[tuple[slice, Integers]]:
    """Those with a change: their rows with the halo, and the corners of the patches around one."""
    cells = ndimage.maximum_filter(block_maxima(changed, _STRIDE), 3)
    step = max(_BAND_PIXELS // changed.shape[1] // _STRIDE, _HALO)
    for first in range(0, len(cells), step):
        if (chosen := np.argwhere(cells[first : first + step])).size:
            middles = (chosen + np.array([first, 0])) * _STRIDE + _STRIDE // 2
            top = max(int(middles[0, 0]) - _HALO, 0) // 2 * 2
            yield slice(top, int(middles[-1, 0]) + _HALO), middles - PATCH // 2


def _matched(
    new: Array, old: Array, rows: slice, corners: Integers, *, loose: bool
) -> Iterator[_Found]:
    """Both ways, so that what is gone shows as well as what has come."""
    origin = np.array([rows.start, 0])
    pair = [picture[rows].astype(np.float32) for picture in (new, old)]
    planes = [ndimage.gaussian_filter(one @ _BRIGHTNESS, _BLUR, mode="nearest") for one in pair]
    hues = [_hues(picture[rows]) for picture in (new, old)]
    for ours, theirs in ((0, 1), (1, 0)):
        matcher = Matcher(planes[ours], planes[theirs])
        if loose:
            matches = matcher.anywhere(corners - origin, LOOSE)
        else:
            matches = matcher.near(corners - origin, STRICT)
        apart = _hue_apart(hues[ours], hues[theirs], matches)
        yield _Found(matches._replace(corners=corners), apart)


def _hues(picture: Array) -> Floats:
    """At half the size and blurred, since some antialiasing leaves coloured fringes."""
    half = np.asarray(Image.fromarray(picture).reduce(2), np.float32) @ _HUES.T
    return np.asarray(ndimage.gaussian_filter(half, 0.8, axes=(0, 1), mode="nearest"))


def _hue_apart(ours: Floats, theirs: Floats, matches: Matches) -> Floats:
    """How far the hue in a patch's middle lies outside the range of hues around its match's."""
    middles, last = matches.corners + PATCH // 2, np.array(ours.shape[:2]) - 1
    steps = np.array(list(np.ndindex(3, 3)))[:, None] - 1
    around = theirs[*np.moveaxis(np.clip((middles + matches.shifts) // 2 + steps, 0, last), 2, 0)]
    own = ours[*np.clip(middles // 2, 0, last).T]
    return np.asarray(np.maximum(own - around.max(axis=0), around.min(axis=0) - own).max(axis=1))


def _in_plain_areas(new: Array, old: Array) -> Floats:
    """No renderer changes the colour of a plain area, so there a few levels are a finding."""
    heat, apart = np.zeros(new.shape[:2], np.float32), np.maximum(new, old) - np.minimum(new, old)
    most = np.maximum(np.maximum(apart[..., 0], apart[..., 1]), apart[..., 2])
    where = ndimage.minimum_filter(most > FLAT / 2, _PLAIN)
    for picture in (new, old):
        if where.any():
            levels = grey(picture)
            where &= (
                ndimage.maximum_filter(levels, _PLAIN) - ndimage.minimum_filter(levels, _PLAIN) <= 1
            )
    if not where.any():
        return heat
    # An area that has only moved has its colour nearby.
    size = (*(2 * reach + 1 for reach in REACH), 1)
    for ours, theirs in ((new, old), (old, new)):
        own = ours[where].astype(np.float32)
        low, high = (
            f(theirs, size)[where] for f in (ndimage.minimum_filter, ndimage.maximum_filter)
        )
        beyond = np.maximum(own - high, low - own).max(axis=1) / FLAT
        # The root keeps a large change of colour on the scale of the other differences.
        heat[where] = np.maximum(heat[where], np.sqrt(np.maximum(beyond, 0)))
    return np.asarray(ndimage.maximum_filter(heat, _PLAIN))


def _paint(heat: Floats, found: _Found, limit: float) -> None:
    """A patch that passes colours its middle. One that fails, the pixels that make it fail."""
    (corners, _, _, left), last = found.matches, np.array(heat.shape) - 1
    shapes, hues = found.matches.scores / limit, np.sqrt(np.maximum(found.hues, 0) / _HUE)
    cells = np.maximum(np.where(shapes > 1, 0, shapes), hues)
    for step in np.ndindex(_STRIDE, _STRIDE):
        places = tuple(np.minimum(corners + (PATCH - _STRIDE) // 2 + step, last).T)
        heat[places] = np.maximum(heat[places], cells)
    failing = np.flatnonzero(shapes > 1)
    which, *within = np.nonzero(left[failing] / limit > _OF_THE_PEAK * shapes[failing, None, None])
    values = np.maximum(left[failing[which], *within] / limit, np.float32(1.001))
    np.maximum.at(heat, tuple((corners[failing[which]] + np.transpose(within)).T), values)
