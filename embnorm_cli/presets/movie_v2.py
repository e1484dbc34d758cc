"""`movie-v2`: traces less what is no cell, and as many cells as the data show."""

from embnorm_cli.decision.cells import Cells
from embnorm_cli.presets.preset import Glow, Layer, Preset
from embnorm_cli.spectral.graph import Graph, Weight
from embnorm_cli.views.activity import ActivityView

_ACTIVITY = ActivityView(dims=150, smooth_frames=0.6, smooth_pixels=1.6, surroundings=12)

MOVIE_V2 = Preset(
    "movie-v2",
    (Layer(_ACTIVITY, Graph(k=50, self_tune=32, tolerance=0.03)),),
    Glow(1.5, 10),
    weight=Weight("heat", 4),
    quantile=0.93,
    cells=Cells(),
)
BY_KIND = {"movie": MOVIE_V2}
