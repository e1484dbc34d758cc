"""The method for a movie: S on its pixels' traces, and then its cells."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from embnorm_cli.cells.finding import Cells, find_cells
from embnorm_cli.cells.motion import warn_of_motion
from embnorm_cli.cells.presets import CellPreset
from embnorm_cli.findings.detection import Detection, decide
from embnorm_cli.findings.regions import label_connected
from embnorm_cli.image.graphs import heatmap_of, points_of, search_used, solve
from embnorm_cli.image.presets import described, preset_for
from embnorm_cli.image.views.view import WHOLE, Sampling
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Floats, Integers, Mask
from embnorm_cli.support.machine import Resources


def detect(
    scene: Scene, settings: Settings, sets: Sequence[range], resources: Resources
) -> list[Detection]:
    """As `image.detect.detect`. Where the user cuts the mask, its parts are the regions."""
    preset = preset_for(settings, scene)
    count, found = preset.indices.stop, []
    views = solve(points_of(scene, preset, count, resources), preset, count, resources)
    cut_by_user = bool(settings.quantile or settings.threshold) and not settings.fits_mask
    for indices in sets or [preset.indices]:
        heatmap, cells = heatmap_of(scene, preset, views, indices, resources.threads), None
        if isinstance(preset, CellPreset) and not cut_by_user:
            cells = _cells_of(views[0].sampling, heatmap, preset.rule)
        told = described(settings, preset, indices, search_used(views))
        found.append(decide(scene, heatmap, settings, told, cells, label_split))
    if isinstance(preset, CellPreset):
        warn_of_motion(scene, resources.monitor)
    return found


def _cells_of(sampling: Sampling, heatmap: Floats, rule: Cells) -> Integers:
    """The cells as labels of the heatmap's size."""
    assert sampling.activity is not None
    assert sampling.signals is not None
    step, (rows, columns) = round(sampling.rows.size), sampling.valid.shape
    scores = heatmap[step // 2 :: step, step // 2 :: step][:rows, :columns]
    scores = np.where(sampling.valid, scores, np.nan)
    found = find_cells(
        scores, sampling.points(WHOLE), sampling.signals, sampling.activity, rule, step
    )
    labels = np.zeros(heatmap.shape, found.dtype)
    labels[: rows * step, : columns * step] = found.repeat(step, 0).repeat(step, 1)
    return labels


def label_split(mask: Mask, heatmap: Floats) -> Integers:
    """Number the parts of `mask`, splitting one where it narrows or cools between two cores."""
    from skimage.morphology import h_maxima
    from skimage.segmentation import watershed

    if not mask.any():
        return label_connected(mask)
    # Depth inside the mask, plus one step for each doubling of the heat.
    heat = np.log2(np.maximum(np.where(mask, heatmap, np.inf), np.finfo(np.float32).tiny))
    relief = ndimage.distance_transform_edt(mask) + np.where(mask, heat - heat.min(), 0)
    relief = np.where(mask, ndimage.gaussian_filter(relief, 0.7) + 1, 0)
    cores = label_connected((h_maxima(relief, 0.5) > 0) & mask)
    labels = watershed(-relief, cores, mask=mask, connectivity=2)
    rest = label_connected(mask & (labels == 0))
    return np.asarray(np.where(rest > 0, rest + labels.max(), labels))
