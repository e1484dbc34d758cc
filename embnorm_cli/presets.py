"""Every default, once. A preset is plain data: its views, each with its graph."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Graph:
    """How points are linked and how closely the eigenvectors are solved.

    k : neighbours of a point, itself included.
    self_tune : k_ST of the paper's kernel, or None for one bandwidth and a heavy tail.
    """

    k: int
    self_tune: int | None = None
    tolerance: float = 0.01


@dataclass(frozen=True)
class View:
    """One way to turn an image into points.

    kind : "raw" is grey patches as they are; "patch" is whitened patches of all
        channels; "texture" is the local strength of the image's own filters.
    area : the image is shrunk to at most this many pixels; None keeps it whole.
    stride : None takes the stride that leaves about `points` points.
    """

    kind: Literal["raw", "patch", "texture"]
    graph: Graph
    area: int | None = None
    patch_size: int = 8
    stride: int | None = None
    points: int = 7000


@dataclass(frozen=True)
class Preset:
    """A whole recipe. If `relative`, each view is divided by its median, so 1 is ordinary."""

    name: str
    views: tuple[View, ...]
    relative: bool = True
    eigenvectors: int = 50
    quantile: float = 0.99


PAPER_GRAPH = Graph(k=64, self_tune=32, tolerance=1e-3)
_GRAPH = Graph(k=32)

PAPER = Preset("paper", (View("raw", PAPER_GRAPH, stride=1),), relative=False)
IMAGE_V1 = Preset(
    "image-v1",
    (
        View("patch", _GRAPH, area=400**2),
        View("patch", _GRAPH, area=180**2),
        View("patch", _GRAPH, area=90**2),
        View("texture", _GRAPH, area=360**2),
        View("texture", _GRAPH, area=180**2),
    ),
)

PRESETS = {preset.name: preset for preset in (IMAGE_V1, PAPER)}
DEFAULT_PRESET = IMAGE_V1
SEARCHES = ("auto", "exact", "pynndescent")
MAX_REGIONS = 100
