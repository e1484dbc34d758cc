"""Find the best match of each patch in the other picture, and what is left after fitting it."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from embnorm_cli.screenshots.recipe import Freedom, Matching
from embnorm_cli.support.arrays import Floats, Integers, Mask

# A fit looks so many pixels beyond its patch. A squared difference under the other is none.
_RIM, _EXACT = 1, 1e-4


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

    def __init__(self, ours: Floats, theirs: Floats, rule: Matching) -> None:
        self._rule, self._shape = rule, np.array(ours.shape)
        self._pad = max(rule.reach) + rule.patch
        self._ours, self._theirs = (np.pad(one, self._pad, "edge") for one in (ours, theirs))

    def near(self, corners: Integers, freedom: Freedom) -> Matches:
        """The match within one pixel."""
        return self._best(corners, (1, 1), 1, freedom)

    def anywhere(self, corners: Integers, freedom: Freedom) -> Matches:
        """The match within reach. Patches that have not moved cost little."""
        found = self.near(corners, freedom)
        again = np.flatnonzero(found.scores > self._rule.settled * freedom.limit)
        far = self._best(corners[again], self._rule.reach, self._rule.candidates, freedom)
        better = far.scores < found.scores[again]
        for ours, theirs in zip(found[1:], far[1:], strict=True):
            ours[again[better]] = theirs[better]
        return found

    def _best(
        self, corners: Integers, reach: tuple[int, int], candidates: int, freedom: Freedom
    ) -> Matches:
        side, every = self._rule.patch, np.arange(len(corners))
        patches = self._cut(self._ours, corners, (side, side))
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
        side, (down, across) = self._rule.patch, (2 * one + 1 for one in reach)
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
        side, count = self._rule.patch, len(patches)
        wide = self._cut(self._theirs, corners + shifts - _RIM, (side + 2 * _RIM,) * 2)
        match = wide[:, 1:-1, 1:-1]
        up, down, left, right = (
            wide[:, :-2, 1:-1],
            wide[:, 2:, 1:-1],
            wide[:, 1:-1, :-2],
            wide[:, 1:-1, 2:],
        )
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
        basis, bounds = (
            basis.reshape(*basis.shape[:2], side * side),
            bounds[bounds > 0].astype("f4"),
        )
        difference = (patches - match).reshape(count, side * side, 1)
        normal = basis @ basis.transpose(0, 2, 1) + 1e-3 * np.eye(len(bounds), dtype=np.float32)
        amounts = np.clip(np.linalg.solve(normal, basis @ difference)[..., 0], -bounds, bounds)
        rest = np.abs(difference[..., 0] - (amounts[:, None] @ basis)[:, 0]).reshape(patches.shape)
        rest /= np.ptp(patches, axis=(1, 2), keepdims=True) + self._rule.least_contrast
        # No renderer makes a whole patch darker or lighter, further than its slope explains.
        shade = np.maximum(difference.min(axis=(1, 2)), -difference.max(axis=(1, 2)))
        shade -= freedom.shift * (np.abs(slope) + np.abs(sideways)).mean(axis=(1, 2))
        shade = freedom.limit * np.sqrt(np.maximum(255 * shade / self._rule.flat, 0))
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
        return np.asarray(sliding_window_view(plane, size)[*(corners + self._pad).T])
