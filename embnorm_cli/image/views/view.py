"""What every kind of view does, and the grid of points that it gives."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, Integers, Mask
from embnorm_cli.support.machine import Resources, usable_cores

Sheet = tuple[slice, slice]
WHOLE: Sheet = (slice(None), slice(None))
# Fewer points than this make no graph worth solving.
FEWEST_POINTS = 16
T = TypeVar("T")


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
        sheets = [
            (slice(i, None, down), slice(j, None, across))
            for i in range(down)
            for j in range(across)
        ]
        return [sheet for sheet in sheets if self.valid[sheet].any()]


def positions(length: int, size: int, stride: float) -> Integers:
    """Where windows of `size` start: evenly, at most `stride` apart, from edge to edge."""
    count = math.ceil((length - size) / stride) + 1
    return np.unique(np.linspace(0, length - size, count).round().astype(int))


def scaled_axis(centres: Floats, size: float, blur: float, scale: float) -> Axis:
    """An axis from measures on a copy that is `scale` times smaller."""
    return Axis((centres + 0.5) * scale - 0.5, size * scale, blur * scale)


def pixel_axis(length: int, blur: float) -> Axis:
    """One point a pixel."""
    return Axis(np.arange(length, dtype=float), 1, blur)


class Source:
    """A scene, and a cache of the copies of it that views share. Safe to use from threads."""

    def __init__(self, scene: Scene, resources: Resources) -> None:
        self.scene, self.weights, self.monitor = scene, resources.weights, resources.monitor
        self.threads = usable_cores(resources.threads)
        self._made: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` returned when `key` was first asked for."""
        with self._lock:
            if key not in self._made:
                self._made[key] = make()
            made: T = self._made[key]
        return made


class Footprint(NamedTuple):
    """About how many points a view gives, of how many values, and the bytes that it needs."""

    points: float
    dims: int
    held: int = 0


@dataclass(frozen=True, kw_only=True)
class View(ABC):
    """One way to turn a scene into points on a grid. Its fields are all that shapes them.

    points : about this many go into one sheet, and so into one graph. None puts all into one.
    exponent : if not 0, its heat to this power multiplies the mean of the other views'.
    """

    points: int | None = None
    exponent: float = 0

    @abstractmethod
    def describe(self, source: Source) -> Sampling | None:
        """The scene's points, or None if it is too small for this view.

        Units and filters are fitted on the scene itself, and each sheet is whitened on its own.
        """

    @abstractmethod
    def footprint(self, scene: Scene) -> Footprint:
        """An estimate, made before any work."""

    @abstractmethod
    def name(self, sampling: Sampling) -> str:
        """For a person, such as "patches, 16 px"."""

    def with_patches(self, size: int | None, stride: int | None) -> Self:
        """This view under --patch-size and --stride."""
        return self


@dataclass(frozen=True, kw_only=True)
class ViewOfPatches(View):
    """stride : None takes the stride that leaves `points` points."""

    patch_size: int
    stride: int | None = None

    def with_patches(self, size: int | None, stride: int | None) -> Self:
        return replace(self, patch_size=size or self.patch_size, stride=stride or self.stride)

    def require_room(self, scene: Scene) -> None:
        """Refuse an image that holds no whole patch."""
        (height, width), size = scene.shape, self.patch_size
        shorter = min(height, width)
        if size > shorter:
            smaller = f", or {spelled('--patch-size', shorter // 2)}" if shorter >= 4 else ""
            raise InputError(
                f"this {width}x{height} image is smaller than a patch of {size}x{size} pixels",
                f"Use a larger image{smaller}.",
            )
