"""Choose the findings of one image for the review page, and have them drawn."""

import numpy as np

from embnorm_cli.decision.regions import above, label_connected
from embnorm_cli.decision.shapes import outline_of
from embnorm_cli.jobs.record import Record
from embnorm_cli.pictures.changes import change_preview
from embnorm_cli.pictures.previews import Preview, Spot, preview
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.scorer import Scorer
from embnorm_cli.support.arrays import Floats
from embnorm_cli.support.text import length_and_width


def preview_for(scorer: Scorer, record: Record, scene: Scene, heatmap: Floats) -> Preview:
    """The findings are the contacts if there are any, or else the regions, or the hottest pixel."""
    gate, scale = scorer.settings.threshold, scorer.scale(scene.kind)
    if scale.boxes:
        return _changes(scorer, record, scene)
    pivot = gate or scale.glow.start
    if not scale.fixed and gate is None:
        pivot *= float(np.nanmedian(heatmap)) or record["score"] or 1
    spots = [
        Spot(
            one["row"],
            one["col"],
            one["score"],
            one["outline"],
            length_and_width(one["length"], one["width"], one["unit"]),
        )
        for one in record.get("contacts", ())
    ]
    if not spots and gate:
        spots = [
            _region(one, heatmap, record["threshold"], scene.step) for one in record["regions"]
        ]
    if not spots:
        row, column = divmod(int(np.nanargmax(heatmap)), heatmap.shape[1])
        spots = [
            Spot(row * scene.step, column * scene.step, record["score"], [], "the hottest spot")
        ]
    return preview(scene, heatmap, pivot, spots, scorer.counterpart(scene, record["part"] or ""))


def whole_preview(scene: Scene) -> Preview:
    """For a new or a missing page: one finding at row 0, col 0, which is the whole picture."""
    return change_preview(scene, [_whole(scene, 0)], None)


def _changes(scorer: Scorer, record: Record, scene: Scene) -> Preview:
    """A page that passes has no finding, and one that fails has at least one."""
    if record["status"] != "anomalous":
        return change_preview(scene, [], None)
    spots = [_boxed(region) for region in record["regions"]] or [_whole(scene, record["score"])]
    return change_preview(scene, spots, scorer.counterpart(scene, record["part"] or ""))


def _whole(scene: Scene, score: float) -> Spot:
    height, width = scene.full_shape
    return Spot(0, 0, score, [], length_and_width(width, height, "px"))


def _boxed(region: Record) -> Spot:
    top, left, bottom, right = region["bbox"]
    size = length_and_width(right - left, bottom - top, "px")
    return Spot(region["row"], region["col"], region["score"], [], size, (top, left, bottom, right))


def _region(region: Record, heatmap: Floats, threshold: float, step: int) -> Spot:
    top, left, bottom, right = region["bbox"]
    labels = label_connected(
        above(
            heatmap[top // step : -(-bottom // step), left // step : -(-right // step)], threshold
        )
    )
    own = labels == labels[(region["row"] - top) // step, (region["col"] - left) // step]
    outline = (outline_of(own)[:, ::-1] * step + (top, left)).astype(int).tolist()
    size = length_and_width(right - left, bottom - top, "px")
    return Spot(region["row"], region["col"], region["score"], outline, size)
