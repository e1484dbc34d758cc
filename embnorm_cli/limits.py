"""Refuse work that cannot fit in memory, before it starts."""

import math

from embnorm_cli.errors import InputError
from embnorm_cli.machine import usable_memory
from embnorm_cli.presets import MOST_TIME_BINS, Preset, View
from embnorm_cli.scene import Scene

# The heatmap, mask, labels, overlay and their encoded files, and the half-size copy.
_BYTES_PER_PIXEL = 22


def require_memory(scene: Scene, preset: Preset, eigenvectors: int) -> None:
    """Compare an estimate of the peak with the memory that this process may use."""
    height, width = scene.shape
    fixed = scene.pixels.nbytes + _BYTES_PER_PIXEL * height * width
    if scene.movie:
        fixed += 4 * height * width * min(scene.movie.length, MOST_TIME_BINS)
    view = preset.views[0]
    stride = view.stride or (1 if view.patch_size is None else 6)
    graphs = _graph_bytes(view, height * width / stride**2, eigenvectors)
    if fixed + graphs < 2e8:
        return
    usable = 0.85 * usable_memory()
    if fixed + graphs <= usable:
        return
    way_out = "Crop or shrink it, or use a machine with more memory"
    if view.patch_size and fixed < usable:
        wider = next(
            (
                wider
                for wider in range(stride + 1, max(height, width))
                if fixed + _graph_bytes(view, height * width / wider**2, eigenvectors) <= usable
            ),
            None,
        )
        way_out = f"Use --stride {wider} or more" if wider else "Lower --I or --k"
    elif fixed < usable:
        way_out = "Lower --I, or crop or shrink it"
    raise InputError(
        f"this {width}x{height} {scene.kind} needs about {math.ceil((fixed + graphs) / 1e9)} GB "
        f"with the preset {preset.name}, and {usable / 1e9:.1f} GB are usable. {way_out}."
    )


def _graph_bytes(view: View, points: float, eigenvectors: int) -> float:
    """Every point keeps its eigenvectors; a graph being solved needs much more for each."""
    at_once = min(points, view.points or points)
    dims = view.patch_size**2 if view.patch_size else view.dims
    working = 16 * dims + 60 * min(view.graph.k, at_once) + 30 * min(eigenvectors, at_once)
    return 4 * min(eigenvectors, at_once) * points + working * at_once
