"""`image-v2`: patches and texture, each at two scales, in windows."""

from dataclasses import replace

from embnorm_cli.presets.preset import CUBE_GLOW, IMAGE_GLOW, Layer, Preset, Windows
from embnorm_cli.spectral.graph import Graph
from embnorm_cli.views.copies import Copier
from embnorm_cli.views.patch import PatchView
from embnorm_cli.views.texture import TextureView

_NEAR = Graph(k=16, loop=1e-3, depth=80, tolerance=0.03)
_FINE_PATCHES = PatchView(copier=Copier(), points=3000, patch_size=8, dims=44, fading=True)
_COARSE_PATCHES = PatchView(
    copier=Copier(side=150, log=1), points=3000, patch_size=5, dims=48, level=0.7
)
_FINE_TEXTURE = TextureView(
    copier=Copier(side=256, log=3), points=1500, pool=3, blur=0.75, margin=0.3, level=0.5
)
_COARSE_TEXTURE = TextureView(
    copier=Copier(side=180, log=1), points=640, pool=5, blur=0.75, margin=0.3
)

IMAGE_V2 = Preset(
    "image-v2",
    (
        Layer(_FINE_PATCHES, _NEAR),
        Layer(_COARSE_PATCHES, _NEAR),
        Layer(_FINE_TEXTURE, replace(_NEAR, k=96)),
        Layer(_COARSE_TEXTURE, replace(_NEAR, k=128)),
    ),
    IMAGE_GLOW,
    order=0.5,
    windows=Windows(),
)
BY_KIND = {"image": IMAGE_V2, "cube": replace(IMAGE_V2, glow=CUBE_GLOW)}
