"""`paper`: the settings of arXiv 1810.10695 for sonar and for calcium movies."""

from dataclasses import replace

from embnorm_cli.presets.preset import CUBE_GLOW, IMAGE_GLOW, MOVIE_GLOW, Layer, Preset
from embnorm_cli.spectral.graph import PAPER_GRAPH
from embnorm_cli.views.raw_patch import RawPatchView
from embnorm_cli.views.raw_trace import RawTraceView

_PATCHES = Layer(RawPatchView(patch_size=8, stride=1), PAPER_GRAPH)
_TRACES = Layer(RawTraceView(dims=300), replace(PAPER_GRAPH, k=50))

BY_KIND = {
    "image": Preset("paper", (_PATCHES,), IMAGE_GLOW, relative=False),
    "cube": Preset("paper", (_PATCHES,), CUBE_GLOW, relative=False),
    "movie": Preset("paper", (_TRACES,), MOVIE_GLOW, relative=False, quantile=0.93),
}
