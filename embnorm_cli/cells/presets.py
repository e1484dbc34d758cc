"""The presets for movies."""

from dataclasses import replace
from typing import Self

from embnorm_cli.cells.views import ActivityView, RawTraceView, TraceView
from embnorm_cli.image.presets import Layer, Preset
from embnorm_cli.scene import Scene
from embnorm_cli.spectral.graph import PAPER_GRAPH, Graph, Weight

_PIXELS_PER_EIGENVECTOR, _FEWEST_EIGENVECTORS, _MOST_EIGENVECTORS = 200, 12, 250


class CellPreset(Preset):
    """One whose regions are cells, and not simply the parts of the mask."""

    def for_scene(self, scene: Scene) -> Self:
        """A cell needs an eigenvector. But too many also cover the background, and hide cells."""
        count = max(int(scene.valid.sum()) // _PIXELS_PER_EIGENVECTOR, _FEWEST_EIGENVECTORS)
        return replace(self, indices=range(min(count, _MOST_EIGENVECTORS)))


_ACTIVITY = ActivityView(dims=150, smooth_frames=0.6, smooth_pixels=1.6)
MOVIE_V2 = CellPreset(
    "movie-v2",
    (Layer(_ACTIVITY, Graph(k=50, self_tune=32, tolerance=0.03)),),
    warm=1.5,
    weight=Weight("heat", 4),
    quantile=0.93,
    max_regions=5000,
)
_RAW = Layer(RawTraceView(dims=300), replace(PAPER_GRAPH, k=50))
_PAPER = Preset("paper", (_RAW,), warm=3, relative=False, quantile=0.93)
# Only for stored profiles.
_MOVIE_V1 = Preset(
    "movie-v1",
    (Layer(TraceView(dims=150), Graph(k=50, self_tune=32, tolerance=0.02)),),
    warm=3,
    weight=Weight("heat", 10),
    quantile=0.93,
)
# The first is the default.
PRESETS = MOVIE_V2, _PAPER, _MOVIE_V1
