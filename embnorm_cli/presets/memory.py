"""Refuse work that cannot fit in memory, before it starts."""

import math

from embnorm_cli.errors import InputError
from embnorm_cli.presets.preset import Layer, Preset
from embnorm_cli.scene import Scene
from embnorm_cli.support.machine import usable_memory
from embnorm_cli.views.view import ViewOfPatches

# The heatmap, mask, labels, overlay and their encoded files, and the half-size copy.
_BYTES_PER_PIXEL = 22
_ALWAYS_FITS = 2e8


def require_memory(scene: Scene, preset: Preset, eigenvectors: int) -> None:
    """Compare an estimate of the peak with the memory that this process may use."""
    for view, _ in preset.layers:
        if isinstance(view, ViewOfPatches):
            view.require_room(scene)
    height, width = scene.shape
    fixed = scene.pixels.nbytes + _BYTES_PER_PIXEL * height * width
    fixed += max(view.footprint(scene).held for view, _ in preset.layers)

    def needed(stride: int | None = None) -> float:
        layers = (Layer(view.with_patches(None, stride), graph) for view, graph in preset.layers)
        return fixed + max(_graph_bytes(scene, layer, eigenvectors) for layer in layers)

    if needed() < _ALWAYS_FITS or needed() <= (usable := 0.85 * usable_memory()):
        return
    if fixed >= usable:
        way_out = "Crop or shrink it, or use a machine with more memory"
    elif any(isinstance(view, ViewOfPatches) for view, _ in preset.layers):
        wider = next((n for n in range(2, max(height, width)) if needed(n) <= usable), None)
        way_out = f"Use --stride {wider} or more" if wider else "Lower --I or --k"
    else:
        way_out = "Lower --I, or crop or shrink it"
    raise InputError(
        f"this {width}x{height} {scene.kind} needs about {math.ceil(needed() / 1e9)} GB "
        f"with the preset {preset.name}, and {usable / 1e9:.1f} GB are usable. {way_out}."
    )


def _graph_bytes(scene: Scene, layer: Layer, eigenvectors: int) -> float:
    """Every point keeps its eigenvectors; a graph being solved needs much more for each."""
    points, dims, _ = layer.view.footprint(scene)
    at_once = min(points, layer.view.points or points)
    working = 16 * dims + 60 * min(layer.graph.k, at_once) + 30 * min(eigenvectors, at_once)
    return 4 * min(eigenvectors, at_once) * points + working * at_once
