"""The method: clean the image, take its views, solve their graphs, sum S, and make a heatmap."""

from collections.abc import Callable, Sequence

from embnorm_cli.findings.detection import Detection, decide
from embnorm_cli.image.cleaning import cleaned, without_framing
from embnorm_cli.image.graphs import Heat, fuse, search_used, solve
from embnorm_cli.image.presets import Preset, described, preset_for
from embnorm_cli.image.windows import in_windows, laid_into, window_spans
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings
from embnorm_cli.subjects import provided
from embnorm_cli.support.arrays import Mask
from embnorm_cli.support.machine import Resources
from embnorm_cli.support.monitor import Monitor

# `detect`, or its like in a subject.
Method = Callable[[Scene, Settings, Sequence[range], Resources], list[Detection]]


def clean(scene: Scene, settings: Settings, ignore: Mask | None, monitor: Monitor) -> Scene:
    """Leave out what is no part of the picture: ignored pixels, fill, frames and captions."""
    scene = scene.without(ignore, settings.ignore_boxes)
    if prepare := provided("prepare", *settings.flags()):
        scene = prepare(scene, monitor)
    nodata = "auto" if settings.nodata is None else settings.nodata
    scene = cleaned(scene, nodata, settings.despeckle, monitor)
    # The other presets keep the scores that stored profiles hold.
    if nodata == "auto" and scene.sort == "image" and settings.preset in (None, "image-v3"):
        return without_framing(scene, monitor)
    return scene


def detect(
    scene: Scene, settings: Settings, sets: Sequence[range], resources: Resources
) -> list[Detection]:
    """Score a cleaned scene and cut its mask: for each index set, or for the I of `settings`."""
    preset = preset_for(settings, scene)
    sets = sets or [preset.indices]
    down, across = window_spans(scene, preset)
    if preset.window and (down[1:] or across[1:] or scene.detail):
        heat = in_windows(heatmaps, scene, preset, sets, resources)
    else:
        box = down[0].where, across[0].where
        heat = laid_into(scene, box, heatmaps(scene.cut(*box), preset, sets, resources))
    told = (described(settings, preset, indices, heat.search) for indices in sets)
    return [
        decide(scene, heatmap, settings, used, medians=preset.stands_out)
        for heatmap, used in zip(heat.maps, told, strict=True)
    ]


def heatmaps(scene: Scene, preset: Preset, sets: Sequence[range], resources: Resources) -> Heat:
    """S(x) = Σ ψₖ(x)² over k in I, at every pixel, for each I of `sets`. All share one solve."""
    # Each view describes the image as points on a grid: patches, or texture, at some scale.
    # `spectral` links each point to its nearest neighbours, and finds the walk's eigenvectors ψₖ.
    views = solve(scene, preset, preset.indices.stop, resources)
    maps = []
    for indices in sets:
        grids = []
        for view in views:
            grids.append(view.scores(indices, preset))  # S at each point, over its median.
        # Each point's S is spread over its pixels, and the views are averaged.
        maps.append(fuse(scene, preset, views, grids, resources.threads))
    return Heat(maps, search_used(views))
