"""From a scene and a preset to its views."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from embnorm_cli.errors import InputError
from embnorm_cli.presets import Preset, View
from embnorm_cli.scene import Scene
from embnorm_cli.views.patches import patch_view, raw_view
from embnorm_cli.views.sampling import Sampling
from embnorm_cli.views.scales import finest_copy, logarithm, shrunk
from embnorm_cli.views.spectra import spectrum_view
from embnorm_cli.views.texture import texture_view
from embnorm_cli.views.traces import trace_view


def view_builders(
    scene: Scene, preset: Preset, eigenvectors: int, threads: int
) -> list[Callable[[], Sampling | None]]:
    """For each view of `preset`, a function that builds it. They may run side by side."""
    # A graph needs more points than eigenvectors, so a small one grows, up to the largest.
    enough = min(2 * eigenvectors, max(view.points or 0 for view in preset.views))
    views = [
        replace(view, points=view.points and max(view.points, enough)) for view in preset.views
    ]
    first = views[0]
    size = max(view.patch_size or 1 for view in views)
    _require_patch_fits(scene, size)
    if first.kind == "raw":
        return [partial(raw_view, first, scene)]
    if first.kind in ("trace", "raw trace"):
        # Built at once, since frames must be read by the thread that opened the file.
        sampling = trace_view(first, scene, threads)
        return [lambda: sampling]
    if first.kind == "spectrum":
        return [partial(spectrum_view, first, scene)]
    finest = finest_copy(scene, size)
    # Coarse views of a large image start from a moderate copy.
    moderate = shrunk(finest, 640, shortest=max(64, 2 * size))

    def build(view: View) -> Sampling | None:
        make = patch_view if view.kind == "patch" else texture_view
        copy = moderate if view.side else finest
        return make(view, logarithm(copy, view.log) if view.log else copy, scene.shape)

    return [partial(build, view) for view in views]


def _require_patch_fits(scene: Scene, size: int) -> None:
    height, width = scene.shape
    if size > min(height, width):
        smaller = f", or --patch-size {min(height, width) // 2}" if min(height, width) >= 4 else ""
        raise InputError(
            f"this {width}x{height} image is smaller than a patch of {size}x{size} pixels. "
            f"Use a larger image{smaller}."
        )
