"""Every default, once. A preset is plain data: its views, each with its graph.

A released preset never changes, since stored thresholds hold only for it.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

Kind = Literal["image", "movie", "cube"]


class Weight(NamedTuple):
    """f(λ) in S = Σ f(λ)ψ²: "power" is λ^value, "heat" is exp(−(1−λ)·value)."""

    form: str
    value: float

    def __str__(self) -> str:
        return f"{self.form}:{repr(self.value).removesuffix('.0')}"


@dataclass(frozen=True)
class Graph:
    """How points are linked, and how the eigenvectors are solved and summed.

    k : neighbours of a point, itself included.
    self_tune : k_ST of the paper's kernel, or None for one bandwidth and a heavy tail.
    loop : W(i, i). It caps S at 1 / loop, so a small one keeps outliers graded.
    depth : all eigenvectors beyond I are added too, with a weight that grows with |I| and
        is a half at this |I|. None leaves them out.
    tolerance : of the eigenvectors' residuals; see `leading_spectrum`.
    """

    k: int
    self_tune: int | None = None
    loop: float = 1
    depth: int | None = None
    tolerance: float = 0.01

    def rest(self, indices: range) -> float:
        """The weight of the eigenvectors beyond `indices`."""
        return 1 / (1 + (self.depth / len(indices)) ** 3) if self.depth else 0


@dataclass(frozen=True)
class View:
    """One way to turn a scene into points.

    kind : "raw" is grey patches as they are; "patch" is whitened patches of all
        channels; "texture" is the local strength of the image's own filters; "spectrum"
        is a pixel's bands; "raw trace" and "trace" are its time course, as it is or denoised.
    side : the image is shrunk to about side² pixels. None is the finest view.
    points : about this many points go into one graph. None puts all into one.
    stride : None takes the stride that leaves `points` points.
    dims : how many principal components describe a point.
    pool : σ, in pixels of the shrunk image, over which texture is pooled.
    log : if not 0, use log(brightness above the darkest + this many standard deviations).
    level : how far each row and column of points is evened out against the others, 0 to 1.
    frame : the share of the lines at each edge that is levelled fully.
    trims : how often texture is whitened again without its farthest points.
    """

    kind: Literal["raw", "patch", "texture", "spectrum", "raw trace", "trace"]
    graph: Graph
    side: int | None = None
    points: int | None = None
    patch_size: int | None = None
    stride: int | None = None
    dims: int = 48
    pool: float = 0
    log: float = 0
    level: float = 0
    frame: float = 0.05
    trims: int = 0


@dataclass(frozen=True)
class Preset:
    """A whole recipe.

    relative : scores are divided by their median, so that 1 is ordinary.
    weight : f(λ), or None for the plain sum.
    """

    name: str
    kinds: tuple[Kind, ...]
    views: tuple[View, ...]
    relative: bool = True
    eigenvectors: int = 50
    weight: Weight | None = None
    quantile: float = 0.99


PAPER_GRAPH = Graph(k=64, self_tune=32)
_NEAR = Graph(k=16, loop=1e-3, depth=80, tolerance=0.03)
_WIDE, _WIDEST = replace(_NEAR, k=96), replace(_NEAR, k=128)

IMAGE_V1 = Preset(
    "image-v1",
    ("image", "cube"),
    (
        View("patch", _NEAR, points=3000, patch_size=8, dims=24),
        View("patch", _NEAR, side=150, points=3000, patch_size=5, log=1, level=0.7),
        View("texture", _WIDE, side=256, points=1500, pool=3, log=3, level=0.5, trims=2),
        View("texture", _WIDEST, side=180, points=500, pool=5, log=1, trims=2),
    ),
)
MOVIE_V1 = Preset(
    "movie-v1",
    ("movie",),
    (View("trace", Graph(k=50, self_tune=32, tolerance=0.02), dims=150),),
    weight=Weight("heat", 10),
    quantile=0.93,
)
CUBE_V1 = Preset("cube-v1", ("cube", "image"), (View("spectrum", _WIDE, points=2500, dims=20),))
PAPER = Preset(
    "paper", ("image", "cube"), (View("raw", PAPER_GRAPH, patch_size=8, stride=1),), relative=False
)
PAPER_MOVIE = Preset(
    "paper",
    ("movie",),
    (View("raw trace", replace(PAPER_GRAPH, k=50), dims=300),),
    relative=False,
    quantile=0.93,
)

PRESETS = (IMAGE_V1, MOVIE_V1, CUBE_V1, PAPER, PAPER_MOVIE)
PRESET_NAMES = tuple(dict.fromkeys(preset.name for preset in PRESETS))
DEFAULTS: dict[Kind, Preset] = {"image": IMAGE_V1, "movie": MOVIE_V1, "cube": CUBE_V1}

SEARCHES = ("auto", "exact", "pynndescent")
STACKS = ("traces", "bands", "frames")
PICTURE_OUTPUTS = ("heatmap", "mask", "overlay")
OUTPUTS = (*PICTURE_OUTPUTS, "labels", "rois")
MAX_REGIONS = 100
MAX_MEGAPIXELS = 500
# A longer movie is averaged over groups of frames.
MOST_TIME_BINS = 1000
# With more channels than this, an image is a cube.
MOST_CHANNELS = 8
# The heat at which an overlay starts to glow, and at which it is brightest.
GLOW: dict[Kind, tuple[float, float]] = {"image": (20, 600), "cube": (30, 1000), "movie": (3, 30)}
