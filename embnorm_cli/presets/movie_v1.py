"""`movie-v1`: denoised time traces on the paper's graph."""

from embnorm_cli.presets.preset import MOVIE_GLOW, Layer, Preset
from embnorm_cli.spectral.graph import Graph, Weight
from embnorm_cli.views.trace import TraceView

MOVIE_V1 = Preset(
    "movie-v1",
    (Layer(TraceView(dims=150), Graph(k=50, self_tune=32, tolerance=0.02)),),
    MOVIE_GLOW,
    weight=Weight("heat", 10),
    quantile=0.93,
)
BY_KIND = {"movie": MOVIE_V1}
