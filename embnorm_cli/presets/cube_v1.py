"""`cube-v1`: whitened spectra."""

from dataclasses import replace

from embnorm_cli.presets.preset import CUBE_GLOW, IMAGE_GLOW, Layer, Preset
from embnorm_cli.spectral.graph import Graph
from embnorm_cli.views.spectrum import SpectrumView

_GRAPH = Graph(k=96, loop=1e-3, depth=80, tolerance=0.03)

CUBE_V1 = Preset("cube-v1", (Layer(SpectrumView(points=2500, dims=20), _GRAPH),), CUBE_GLOW)
BY_KIND = {"cube": CUBE_V1, "image": replace(CUBE_V1, glow=IMAGE_GLOW)}
