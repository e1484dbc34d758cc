"""A preset is plain data: its views, their graphs, how they are fused, and its glow."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from embnorm_cli.spectral.graph import Graph, Weight

if TYPE_CHECKING:
    from embnorm_cli.decision.cells import Cells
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
QUANTILE = 0.99
_PIXELS_PER_EIGENVECTOR, _FEWEST_EIGENVECTORS, _MOST_EIGENVECTORS = 200, 12, 250


class Windows(NamedTuple):
    """How an image is cut up, so that the scale of the views does not follow its area.

    side, least : a window has at most side², and in a narrow strip at least least² pixels.
    overlap : as a share of a window; slack : an image of up to so many windows' length is one.
    coarse_layer : the layer that also sees copies which are each `coarser` times smaller.
    coarse_weight : with which their heat is added. It counts less if the windows found
        something hotter within `coarse_reach` of a window's side.
    """

    side: int = 1024
    least: int = 400
    overlap: float = 0.125
    slack: float = 1.35
    coarse_layer: int = 3
    coarser: int = 4
    coarse_weight: float = 0.35
    coarse_reach: float = 0.25


@dataclass(frozen=True)
class Preset:
    """Every constant that shapes the score of an image alone.

    The heatmap is the mean of its layers' scores.

    relative : scores are divided by their median, so that 1 is ordinary.
    weight : f(λ), or None for the plain sum.
    order : of that mean. Under 1, views that agree count for more than one that is extreme.
    cells : how the regions are found, where they are not simply the parts of the mask.
    """

    name: str
    layers: tuple[Layer, ...]
    glow: Glow
    relative: bool = True
    eigenvectors: int = 50
    weight: Weight | None = None
    quantile: float = QUANTILE
    order: float = 1
    windows: Windows | None = None
    cells: "Cells | None" = None

    def for_area(self, pixels: int) -> "Preset":
        """The default |I| for cells follows the field's area.

        A cell needs an eigenvector. But too many also cover the background, and hide the cells.
        """
        if self.cells is None:
            return self
        count = max(pixels // _PIXELS_PER_EIGENVECTOR, _FEWEST_EIGENVECTORS)
        return replace(self, eigenvectors=min(count, _MOST_EIGENVECTORS))
