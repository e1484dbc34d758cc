"""What every kind of view does, and the grid of points that it gives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from embnorm_cli.image.views.copies import Source
from embnorm_cli.image.views.resampling import Copy
from embnorm_cli.scene import Scene
from embnorm_cli.spectral.graph import PAPER_GRAPH, Graph
from embnorm_cli.support.arrays import Array, Floats, Mask

Sheet = tuple[slice, slice]
WHOLE: Sheet = (slice(None), slice(None))
# Fewer points than this make no graph worth solving.
FEWEST_POINTS = 16


class Axis(NamedTuple):
    """One direction of a grid, in pixels of the full image.

    centres : where the points lie.
    size : how much of the image a point describes.
    blur : σ of the Gaussian that spreads its score; 0 spreads it evenly over `size`.
    """

    centres: Floats
    size: float
    blur: float


@dataclass(frozen=True)
class Sampling:
    """valid : (rows, columns) of the grid; False where a point would touch a left-out pixel.

    points : gives the valid points (n, d) of a sheet, row by row.
    per_sheet : about how many points a sheet holds. None is all of them.
    """

    rows: Axis
    columns: Axis
    valid: Mask
    points: Callable[[Sheet], Floats]
    per_sheet: int | None = None

    def sheets(self) -> list[Sheet]:
        """Split the grid into interleaved subgrids, each small enough for one graph.

        Unlike tiles, every sheet covers the whole image. So all agree on what is
        ordinary, and there are no seams.
        """
        count = np.count_nonzero(self.valid)
        needed = math.ceil(count / (1.25 * self.per_sheet)) if self.per_sheet else 1
        height, width = self.valid.shape
        down = max(1, min(round(math.sqrt(needed)), height // 8))
        across = max(1, min(math.ceil(needed / down), width // 8))
        down = max(down, math.ceil(needed / across))
        sheets = [np.s_[i::down, j::across] for i, j in np.ndindex(down, across)]
        return [sheet for sheet in sheets if self.valid[sheet].any()]


def scaled_axis(centres: Array, size: float, blur: float, scale: float) -> Axis:
    """An axis from measures on a copy that is `scale` times smaller."""
    return Axis((centres + 0.5) * scale - 0.5, size * scale, blur * scale)


def pixel_axis(length: int, blur: float) -> Axis:
    """One point a pixel."""
    return Axis(np.arange(length, dtype=float), 1, blur)


def scaled_axes(
    centres: Sequence[Array], size: float, blur: float, scene: Scene, copy: Copy
) -> tuple[Axis, Axis]:
    """Down and across, from measures on a copy of the scene."""
    scales = np.divide(scene.shape, copy.valid.shape).tolist()
    rows, columns = (scaled_axis(centres[i], size, blur, scales[i]) for i in (0, 1))
    return rows, columns


class Footprint(NamedTuple):
    """About how many points a view gives, of how many values, and the bytes that it needs."""

    points: float
    dims: int
    held: int = 0


@dataclass(frozen=True, kw_only=True)
class View(ABC):
    """One way to turn a scene into points on a grid. Its fields are all that shapes them.

    graph : the one that is built on them.
    points : about this many go into one sheet, and so into one graph. None puts all into one.
    exponent : if not 0, its heat to this power multiplies the mean of the other views'.
    """

    graph: Graph = PAPER_GRAPH
    points: int | None = None
    exponent: float = 0
    label: ClassVar[str]

    @abstractmethod
    def describe(self, source: Source) -> Sampling | None:
        """The scene's points, or None if it is too small for this view.

        Units and filters are fitted on the scene itself, and each sheet is whitened on its own.
        """

    @abstractmethod
    def footprint(self, scene: Scene) -> Footprint:
        """An estimate, made before any work."""

    def name(self, sampling: Sampling) -> str:
        """For a person, such as "patches, 16 px"."""
        return f"{self.label}, {sampling.rows.size:.0f} px"


@dataclass(frozen=True, kw_only=True)
class ViewOfCopy(View):
    """side, log : see `Source.copy`. level : the strength of `level`."""

    side: int | None = None
    log: float = 0
    level: float = 0
