"""A stage leads from a scene to its copy on the canvas, and from scores on that back again."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.references.looks import FINE_CELL
from embnorm_cli.scorers.references.page import Page, Relaid
from embnorm_cli.scorers.references.recipe import Recipe
from embnorm_cli.support.arrays import Array, Floats, Mask
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.terms import Box
from embnorm_cli.views.canvas import Canvas

# Reads a stored array, given its name, its type and its shape, in which -1 is any length.
ArrayReader = Callable[[str, str, tuple[int, ...]], Array]
T = TypeVar("T")


class Source(Protocol):
    """What a stage is learnt from."""

    def opened(self) -> Any:
        """A context that gives the scene."""


class Staged(NamedTuple):
    """A scene on the canvas.

    to_copy : the 3×3 matrix from the scene's pixels to the copy's; whole numbers are corners.
    shift, angle, light : what was undone: pixels of the scene down and to the right, degrees
        anticlockwise, and a factor.
    unjudged : the pixels that get no score.
    failing : those that are a finding whatever they score, or None.
    beside : for the pixels that the copy does not hold, a grid of scores as shares of the
        threshold; or None.
    relaid : if rows were inserted or margins changed, the scene without that. All else is of it.
    """

    pixels: Floats
    to_copy: Floats
    shift: tuple[float, float]
    unjudged: Mask
    angle: float = 0
    light: float = 1
    failing: Mask | None = None
    beside: Floats | None = None
    warnings: tuple[str, ...] = ()
    relaid: Relaid | None = None

    def to_copy_at(self, point: tuple[int, int]) -> Floats:
        """`to_copy`, for the pixels around this one of the scene."""
        if self.relaid is None:
            return self.to_copy
        moved = np.eye(3)
        moved[:2, 2] = np.subtract(
            (self.relaid.rows[point[0]], self.relaid.columns[point[1]]), point
        )
        return self.to_copy @ moved


@dataclass(frozen=True, eq=False)
class Stage(ABC):
    """How every scene becomes a copy that compares with the others. A recipe names its kind.

    template : uint8; the copy of a typical reference.
    ignore, boxes : what the user left out, on an image of the canvas's shape.
    holey : whether the references have holes themselves, as parts cut out of a picture do.
    page : if the references are a rendered page that keeps its layout.
    """

    recipe: Recipe
    canvas: Canvas
    template: Array
    ignore: Mask | None = None
    boxes: tuple[Box, ...] = ()
    holey: bool = False
    page: Page | None = None

    # The first version of the model file that can hold it.
    version: ClassVar[int]

    @classmethod
    @abstractmethod
    def learn(
        cls,
        sources: Sequence[Source],
        recipe: Recipe,
        ignore: Mask | None,
        boxes: tuple[Box, ...],
        monitor: Monitor,
    ) -> Self:
        """From a sample of the references."""

    @abstractmethod
    def prepare(self, scene: Scene) -> Staged:
        """The scene as the network is to see it."""

    @abstractmethod
    def heatmap(self, grid: Floats, staged: Staged, threshold: float) -> Floats:
        """Scores on the fine grid, laid back over the scene; NaN where it was not judged."""

    @abstractmethod
    def summary(self) -> tuple[str, str]:
        """How a part may lie: in a word, and in a sentence."""

    def admitting(self, scene: Scene) -> Self:
        """A stage that finds no fault of its own with this scene, as far as it can learn that."""
        return self

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """What a model's file must hold beyond the fields of `Stage`: as JSON, and as arrays."""
        return {}, {}

    def restored(self, document: Any, read: ArrayReader) -> Self:
        """With what `stored` gave. Raises ValueError for what no fit gives."""
        return self

    @property
    def size(self) -> tuple[int, int]:
        """Of a copy."""
        return self.template.shape[0], self.template.shape[1]

    @property
    def has_places(self) -> bool:
        """Whether one place of a copy may be the same place of the part in every image."""
        return True

    @property
    def has_ground(self) -> bool:
        """Whether a plain area around the content is mere background."""
        return True

    @property
    def counted(self) -> Mask:
        """The pixels of a copy that can show a flaw."""
        return np.ones(self.size, bool)

    @property
    def counted_cells(self) -> Mask:
        """The cells of the fine grid that hold such a pixel."""
        rows, columns = (side // FINE_CELL for side in self.size)
        return np.asarray(self.counted.reshape(rows, FINE_CELL, columns, -1).any(axis=(1, 3)))

    def ignored(self, shape: tuple[int, int]) -> Mask:
        """What the user left out, scaled to an image of any size."""
        if self.ignore is None and not self.boxes:
            return np.zeros(shape, bool)
        own = self.canvas.shape
        whole = Scene(np.empty((*own, 0)), np.ones(own, bool))
        rows, columns = (
            ((np.arange(new) + 0.5) * old / new).astype(int)
            for new, old in zip(shape, own, strict=True)
        )
        return ~whole.without(self.ignore, self.boxes).valid.take(rows, 0).take(columns, 1)

    def to_references(self) -> Floats:
        """The matrix from a copy's pixels to those of a reference in its usual pose."""
        return np.diag([*np.divide(self.canvas.shape, self.size), 1])

    @property
    def _template(self) -> Floats:
        return self.template / np.float32(255)


def require_still(scene: Scene) -> None:
    """Refuse a movie, of which only the mean frame would be compared."""
    if scene.movie:
        raise InputError(
            "this is a movie, and references are for still images. "
            "Use --stack frames to take its frames one by one."
        )


def from_each(sources: Sequence[Source], make: Callable[[Scene], T]) -> list[T]:
    """One scene is open at a time."""
    made = []
    for source in sources:
        with source.opened() as scene:
            made.append(make(scene))
    return made
