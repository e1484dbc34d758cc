"""`learned-v1`: `image-v2`, times S on a pretrained network's tokens."""

from dataclasses import replace

from embnorm_cli.presets.image_v2 import IMAGE_V2
from embnorm_cli.presets.preset import Glow, Layer
from embnorm_cli.spectral.graph import Graph
from embnorm_cli.views.learned import LearnedView

_TOKENS = Layer(
    LearnedView(layers=(9,), dims=64, exponent=2), Graph(k=300, loop=1e-3, depth=80, tolerance=0.03)
)

LEARNED_V1 = replace(
    IMAGE_V2, name="learned-v1", layers=(*IMAGE_V2.layers, _TOKENS), glow=Glow(100, 10_000)
)
BY_KIND = {"image": LEARNED_V1, "cube": LEARNED_V1}
