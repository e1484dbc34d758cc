"""What every kind of view does. A new kind is one new file, which a preset then names."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

from embnorm_cli.errors import InputError
from embnorm_cli.scene import Scene
from embnorm_cli.views.sampling import Sampling

T = TypeVar("T")


class Source:
    """A scene, and a cache of the copies of it that views share. Safe to use from threads."""

    def __init__(self, scene: Scene, threads: int = 1, weights: Path | None = None) -> None:
        self.scene, self.threads, self.weights = scene, threads, weights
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
            smaller = f", or --patch-size {shorter // 2}" if shorter >= 4 else ""
            raise InputError(
                f"this {width}x{height} image is smaller than a patch of {size}x{size} pixels. "
                f"Use a larger image{smaller}."
            )
