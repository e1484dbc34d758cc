"""A movie's cells as lists of pixels. Unlike those of a label image, they may overlap."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from embnorm_cli.support.arrays import Integers, Mask


class Cell(NamedTuple):
    """number : as in the tables and the pictures. name : as in the ROI set."""

    number: int
    name: str
    rows: Integers
    columns: Integers

    @property
    def centre(self) -> tuple[float, float]:
        """Row and column."""
        return float(self.rows.mean()), float(self.columns.mean())

    def within(self, valid: Mask) -> "Cell":
        """Without the pixels that are left out."""
        kept = valid[self.rows, self.columns]
        return self._replace(rows=self.rows[kept], columns=self.columns[kept])

    def cut_out(self, margin: int, shape: Sequence[int]) -> tuple[tuple[slice, slice], Mask]:
        """The box of a frame of `shape` that reaches `margin` around it, and its pixels there."""
        down, across = (
            slice(max(int(at.min()) - margin, 0), min(int(at.max()) + 1 + margin, side))
            for at, side in zip((self.rows, self.columns), shape, strict=True)
        )
        inside = np.zeros((down.stop - down.start, across.stop - across.start), bool)
        inside[self.rows - down.start, self.columns - across.start] = True
        return (down, across), inside


def cells_in(labels: Integers) -> list[Cell]:
    """A cell for each value above 0, which is its number."""
    places = ndimage.value_indices(labels, ignore_value=0)
    return [Cell(int(value), f"{int(value):04d}", *places[value]) for value in sorted(places)]
