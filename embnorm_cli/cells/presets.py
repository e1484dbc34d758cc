"""The presets for movies."""

from dataclasses import replace
from typing import Self

from embnorm_cli.cells.views import ActivityView, RawTraceView, TraceView
from embnorm_cli.image.presets import Preset
from embnorm_cli.scene import Scene
from embnorm_cli.spectral.graph import PAPER_GRAPH, Graph, Weight

_PIXELS_PER_EIGENVECTOR, _FEWEST_EIGENVECTORS, _MOST_EIGENVECTORS = 200, 12, 250


class CellPreset(Preset):
    """One whose regions are cells, and not simply the parts of the mask."""

    def for_scene(self, scene: Scene) -> Self:
        """A cell needs an eigenvector. But too many also cover the background, and hide cells."""
        count = max(int(scene.valid.sum()) // _PIXELS_PER_EIGENVECTOR, _FEWEST_EIGENVECTORS)
        return replace(self, indices=range(min(count, _MOST_EIGENVECTORS)))


_GRAPH = Graph(k=50, self_tune=32, tolerance=0.03)
_ACTIVITY = ActivityView(graph=_GRAPH, dims=150, smooth_frames=0.6, smooth_pixels=1.6)
MOVIE_V2 = CellPreset(
    "movie-v2",
    (_ACTIVITY,),
    warm=1.5,
    weight=Weight("heat", 4),
    quantile=0.93,
    max_regions=5000,
)
_RAW = RawTraceView(graph=replace(PAPER_GRAPH, k=50), dims=300)
_PAPER = Preset("paper", (_RAW,), warm=3, relative=False, quantile=0.93)
# Only for stored profiles.
_MOVIE_V1 = Preset(
    "movie-v1",
    (TraceView(graph=replace(_GRAPH, tolerance=0.02), dims=150),),
    warm=3,
    weight=Weight("heat", 10),
    quantile=0.93,
)
# The first is the default.
PRESETS = MOVIE_V2, _PAPER, _MOVIE_V1
