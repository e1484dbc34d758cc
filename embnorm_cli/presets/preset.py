"""A preset is plain data: its views, their graphs, how they are fused, and its glow."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from embnorm_cli.spectral.graph import Graph, Weight

if TYPE_CHECKING:
    from embnorm_cli.views.view import View


class Layer(NamedTuple):
    """A view, and the graph that is built on its points."""

    view: "View"
    graph: Graph


class Glow(NamedTuple):
    """The heat at which an overlay starts to glow, and at which it is brightest."""

    start: float
    full: float


IMAGE_GLOW, CUBE_GLOW, MOVIE_GLOW = Glow(20, 600), Glow(30, 1000), Glow(3, 30)
REFERENCE_GLOW = Glow(1.5, 6)
QUANTILE = 0.99


@dataclass(frozen=True)
class Preset:
    """A whole recipe. The heatmap is the mean of its layers' scores.

    relative : scores are divided by their median, so that 1 is ordinary.
    weight : f(λ), or None for the plain sum.
    """

    name: str
    layers: tuple[Layer, ...]
    glow: Glow
    relative: bool = True
    eigenvectors: int = 50
    weight: Weight | None = None
    quantile: float = QUANTILE
