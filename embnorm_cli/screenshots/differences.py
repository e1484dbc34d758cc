"""Match the patches of two aligned pictures of one size, a band of rows at a time.

Each patch finds its best match in the other picture. What is left after fitting that is its score.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement, compress
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from PIL import Image
from scipy import ndimage

from embnorm_cli.support.arrays import Array, Floats, Integers, Mask, block_maxima

# A fit looks so many pixels beyond its patch. A squared difference under the other is none.
_RIM, _EXACT = 1, 1e-4
# Patches have a side of so many pixels. A match is sought up to so many rows and columns away.
PATCH, REACH, NEAR = 10, (3, 16), (1, 1)
_PAD = max(REACH) + PATCH
# So many of the best places are fitted.
_CANDIDATES = 3
# A patch that is this share of the limit from its match at once is not sought further.
_SETTLED = 0.6
# One that is left with this share of the limit has its neighbours matched too.
_DOUBT = 0.4
# The limit for a difference in a plain area, in levels of 255.
FLAT = 4
# A band has about so many pixels, and is read with so many more rows on either side.
_BAND_PIXELS, _HALO = 250_000, 24
# In a patch that fails, the pixels with this share of its largest difference are the finding.
_OF_THE_PEAK = 0.5
_BRIGHTNESS = np.array([0.299, 0.587, 0.114], np.float32) / 255
_HUES = np.array([[0.5, -0.419, -0.081], [-0.169, -0.331, 0.5]], np.float32) / 255
# A patch lies every so many pixels, on the brightness under a Gaussian of this σ.
STRIDE, _BLUR = 4, 0.9


class Freedom(NamedTuple):
    """How far a matched patch may be changed to fit, and how much may then be left over.

    shift, stretch : in pixels, the latter from the patch's middle to its edge.
    weight : the share by which strokes may be darker or lighter.
    blur : how much sharper or softer they may be.
    limit : the largest difference that is left, as a share of the patch's contrast.
    floor : added to that contrast, so that faint noise on a plain area is not blown up.
    close : a patch that is within this share of the limit from its match is not fitted.
    hue : the limit for a difference in hue, on a scale where brightness runs from 0 to 1.
    tint : the share of a hue's own strength that is allowed besides, for heavier strokes.
    fringe : σ of a blur over the hues at half size, since some smoothing leaves coloured fringes.
    ink : how much a difference in brightness under that blur counts, beside one in hue.
    sparse : only every fourth patch is matched, and more where those leave doubt.
    taper : the weights of a patch's outer pixels, inwards. The tip of a stroke fits badly there.
    reach : so many rows and columns away a match is sought.
    """

    shift: float
    stretch: float
    weight: float
    blur: float
    limit: float
    floor: float
    close: float
    hue: float
    tint: float
    fringe: float
    ink: float = 0
    sparse: bool = False
    taper: tuple[float, ...] = ()
    reach: tuple[int, int] = REACH


class Matches(NamedTuple):
    """For each patch: its corner, the way to its match, and whether that is the very same.

    left : (patches, side, side); what the fit leaves, as a share of the patch's contrast.
    hues : the difference in hue.
    """

    corners: Integers
    shifts: Integers
    exact: Mask
    left: Floats
    hues: Floats = np.zeros(0)

    @property
    def scores(self) -> Floats:
        return np.asarray(self.left.max(axis=(1, 2), initial=0))


class Matcher:
    """Of `ours` in `theirs`, which are two planes of one size."""

    def __init__(self, ours: Floats, theirs: Floats) -> None:
        self._shape = np.array(ours.shape)
        self._ours, self._theirs = (np.pad(one, _PAD, "edge") for one in (ours, theirs))

    def anywhere(self, corners: Integers, freedom: Freedom) -> Matches:
        """The match within reach. Patches that have not moved cost little."""
        found = self._best(corners, NEAR, 1, freedom)
        if freedom.reach == NEAR:
            return found
        again = np.flatnonzero(found.scores > _SETTLED * freedom.limit)
        far = self._best(corners[again], freedom.reach, _CANDIDATES, freedom)
        better = far.scores < found.scores[again]
        for ours, theirs in zip(found[1:4], far[1:4], strict=True):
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
        side, steps = PATCH, np.arange(PATCH)[:, None]
        wide = self._cut(self._theirs, corners + shifts - _RIM, (side + 2 * _RIM,) * 2)
        # With the patches along the last axis, numpy's inner loops are long.
        ours, wide = (np.ascontiguousarray(one.transpose(1, 2, 0)) for one in (patches, wide))
        difference = ours - wide[1:-1, 1:-1]
        contrast = np.ptp(ours, axis=(0, 1)) + freedom.floor
        rest = np.abs(difference) / contrast
        fit = np.flatnonzero(rest.max(axis=(0, 1)) >= freedom.close * freedom.limit)
        wide, difference = wide.take(fit, 2), difference.take(fit, 2)
        rest[..., fit] = _fitted(wide, difference, contrast[fit], freedom)
        # The patch's own edge fits worst, and lies inside another patch. Nor do pixels count that
        # only repeat the picture's edge.
        for axis in (0, 1):
            places = corners[:, axis] + steps
            inside = (places >= 0) & (places < self._shape[axis]) & (steps > 0) & (steps < side - 1)
            rest *= np.expand_dims(inside, 1 - axis)
        return np.asarray(rest.transpose(2, 0, 1))

    def _cut(self, plane: Floats, corners: Integers, size: tuple[int, ...]) -> Floats:
        return np.asarray(sliding_window_view(plane, size)[*(corners + _PAD).T])


def _fitted(wide: Floats, difference: Floats, contrast: Floats, freedom: Freedom) -> Floats:
    """What is left by a least-squares fit of the ways in which renderers differ, within bounds.

    wide : (side + 2, side + 2, patches); the matches with their rim.
    """
    match, up, down = wide[1:-1, 1:-1], wide[:-2, 1:-1], wide[2:, 1:-1]
    left, right = wide[1:-1, :-2], wide[1:-1, 2:]
    low, high = match.min(axis=(0, 1)), match.max(axis=(0, 1))
    paper = np.where(2 * match.mean(axis=(0, 1)) > low + high, high, low)
    ramp = np.linspace(-1, 1, PATCH, dtype=np.float32)[:, None]
    slope, sideways = (down - up) / 2, (right - left) / 2
    ways = [slope, sideways, slope * ramp[:, None], sideways * ramp]
    ways += [up + down - 2 * match, left + right - 2 * match, match - paper]
    bounds = np.repeat([freedom.shift, freedom.stretch, freedom.blur, freedom.weight], [2, 2, 2, 1])
    ways, bounds = list(compress(ways, bounds)), bounds[bounds > 0].astype("f4")
    normal = np.empty((len(contrast), len(ways), len(ways)), np.float32)
    for i, j in combinations_with_replacement(range(len(ways)), 2):
        normal[:, i, j] = normal[:, j, i] = np.einsum("yxn,yxn->n", ways[i], ways[j])
    normal += 1e-3 * np.eye(len(ways), dtype=np.float32)
    wanted = np.column_stack([np.einsum("yxn,yxn->n", way, difference) for way in ways])
    amounts = np.clip(np.linalg.solve(normal, wanted[..., None])[..., 0], -bounds, bounds)
    rest = difference - sum(map(np.multiply, ways, amounts.T.copy()))
    # No renderer makes a whole patch darker or lighter, further than its slope explains.
    shade = np.maximum(difference.min(axis=(0, 1)), -difference.max(axis=(0, 1)))
    shade -= freedom.shift * (np.abs(slope) + np.abs(sideways)).mean(axis=(0, 1))
    shade = freedom.limit * np.sqrt(np.maximum(255 * shade / FLAT, 0))
    return np.asarray(np.maximum(np.abs(rest) / contrast, shade))


def unequal(new: Array, old: Array) -> Mask:
    """The pixels that differ in any channel."""
    differ = new[..., 0] != old[..., 0]
    for channel in (1, 2):
        differ |= new[..., channel] != old[..., channel]
    return np.asarray(differ)


def grey(picture: Array) -> Array:
    """Its brightness in 8 bits."""
    return np.asarray(Image.fromarray(picture).convert("L"))


def bands(changed: Mask) -> Iterator[tuple[slice, Integers]]:
    """Those with a change: their rows with the halo, and the corners of the patches around one."""
    cells = ndimage.maximum_filter(block_maxima(changed, STRIDE), 3)
    step = max(_BAND_PIXELS // changed.shape[1] // STRIDE, _HALO)
    for first in range(0, len(cells), step):
        if (chosen := np.argwhere(cells[first : first + step])).size:
            middles = (chosen + np.array([first, 0])) * STRIDE + STRIDE // 2
            top = max(int(middles[0, 0]) - _HALO, 0) // 2 * 2
            yield slice(top, int(middles[-1, 0]) + _HALO), middles - PATCH // 2


def matched(
    new: Array, old: Array, rows: slice, corners: Integers, freedom: Freedom
) -> Iterator[Matches]:
    """Both ways, so that what is gone shows as well as what has come."""
    origin = np.array([rows.start, 0])
    planes = [_blurred(one[rows].astype(np.float32) @ _BRIGHTNESS, _BLUR) for one in (new, old)]
    hues = [_hues(picture[rows], freedom) for picture in (new, old)]
    # Every fourth patch covers the page. Those between are matched only where these leave doubt.
    cells = (corners - origin + PATCH // 2) // STRIDE
    last = corners + PATCH > new.shape[:2]
    first = ((corners // STRIDE % 2 == 1) | last).all(axis=1) | (not freedom.sparse)
    matchers = Matcher(*planes), Matcher(*planes[::-1])

    def judged(ours: int, chosen: Mask) -> Matches:
        matches = matchers[ours].anywhere(corners[chosen] - origin, freedom)
        apart = _hue_apart(hues[ours], hues[1 - ours], matches, freedom.tint)
        return matches._replace(corners=corners[chosen], hues=apart)

    for ours in (0, 1):
        yield (found := judged(ours, first))
        if not first.all():
            doubt = np.zeros(cells.max(axis=0) + 1, bool)
            worst = np.maximum(found.scores / freedom.limit, found.hues / freedom.hue)
            doubt[*cells[first].T] = worst > _DOUBT
            yield judged(ours, ~first & ndimage.maximum_filter(doubt, 3)[*cells.T])


def _hues(picture: Array, freedom: Freedom) -> Floats:
    axes = np.vstack([_HUES, freedom.ink * _BRIGHTNESS]) if freedom.ink else _HUES
    half = np.asarray(Image.fromarray(picture).reduce(2), np.float32) @ axes.T
    return _blurred(half, freedom.fringe)


def _blurred(values: Floats, sigma: float) -> Floats:
    """As scipy's Gaussian filter, which takes much longer down the columns than this."""
    radius = int(4 * sigma + 0.5)
    weights = np.exp(-0.5 * np.square(np.arange(-radius, radius + 1) / sigma), dtype=np.float32)
    for _ in range(2):
        padded = values.take(np.arange(-radius, len(values) + radius), 0, mode="clip")
        windows = sliding_window_view(padded.reshape(len(padded), -1), len(weights), axis=0)
        values = (windows @ (weights / weights.sum())).reshape(values.shape).swapaxes(0, 1)
    return values


def _hue_apart(ours: Floats, theirs: Floats, matches: Matches, tint: float) -> Floats:
    """How far the hue in a patch's middle lies outside the range of hues around its match's."""
    middles, last = matches.corners + PATCH // 2, np.array(ours.shape[:2]) - 1
    steps = np.array(list(np.ndindex(3, 3)))[:, None] - 1
    around = theirs[*np.moveaxis(np.clip((middles + matches.shifts) // 2 + steps, 0, last), 2, 0)]
    own = ours[*np.clip(middles // 2, 0, last).T]
    beyond = np.maximum(own - around.max(axis=0), around.min(axis=0) - own)
    beyond[:, :2] -= tint * np.abs(own[:, :2])
    return np.asarray(beyond.max(axis=1))


def paint(heat: Floats, found: Matches, freedom: Freedom) -> None:
    """A patch that passes colours its middle. One that fails, the pixels that make it fail."""
    corners, left, last = found.corners, found.left, np.array(heat.shape) - 1
    limit, weights = freedom.limit, np.ones(PATCH, np.float32)
    weights[: len(freedom.taper)] = freedom.taper
    weights = np.minimum(weights, weights[::-1])
    left = left * np.minimum.outer(weights, weights)
    shapes, hues = left.max(axis=(1, 2)) / limit, np.sqrt(np.maximum(found.hues, 0) / freedom.hue)
    cells = np.maximum(np.where(shapes > 1, 0, shapes), hues)
    for step in np.ndindex(STRIDE, STRIDE):
        places = tuple(np.minimum(corners + (PATCH - STRIDE) // 2 + step, last).T)
        heat[places] = np.maximum(heat[places], cells)
    failing = np.flatnonzero(shapes > 1)
    which, *within = np.nonzero(left[failing] / limit > _OF_THE_PEAK * shapes[failing, None, None])
    values = np.maximum(left[failing[which], *within] / limit, np.float32(1.001))
    np.maximum.at(heat, tuple((corners[failing[which]] + np.transpose(within)).T), values)
