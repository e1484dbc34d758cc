"""From any scorer's heatmap to a mask and regions."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from embnorm_cli.decision.extent import fitted_mask
from embnorm_cli.decision.regions import (
    Region,
    above,
    label_connected,
    label_split,
    quantile_threshold,
    rank_regions,
)
from embnorm_cli.errors import InputError
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Floats, Integers, Mask


@dataclass(frozen=True, eq=False)
class Decided:
    """A heatmap, and what was decided from it. `embnorm_cli.Detection` describes the fields."""

    heatmap: Floats = field(repr=False)
    mask: Mask = field(repr=False)
    labels: Integers = field(repr=False)
    regions: list[Region]
    score: float
    threshold: float
    settings: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Detection(Decided):
    """facts : fields of the JSON that only this scorer has."""

    facts: dict[str, Any] = field(default_factory=dict)

    @property
    def anomalous(self) -> bool:
        """The verdict, if the threshold is a gate's."""
        large = self.facts.get("flaw_area", 0) >= self.settings.get("min_flaw", 0)
        return bool(self.score > self.threshold and large)


def decide(
    scene: Scene,
    heatmap: Floats,
    settings: Settings,
    described: dict[str, Any],
    cells: Integers | None = None,
) -> Detection:
    """Cut the mask, and rank the regions: the `cells`, or else the mask's parts."""
    peak = float(np.nanmax(heatmap))
    facts: dict[str, Any] = {}
    if settings.fits_mask:
        mask = fitted_mask(heatmap, scene) if cells is None else cells > 0
        threshold = float(np.nextafter(heatmap[mask].min(), -np.inf)) if mask.any() else peak
        facts["quantile"] = 1 - np.count_nonzero(mask) / np.count_nonzero(~np.isnan(heatmap))
    else:
        threshold = settings.threshold or quantile_threshold(heatmap, described["quantile"])
        mask = above(heatmap, threshold)
    if cells is None:
        cells = label_split(mask, heatmap) if scene.kind == "movie" else label_connected(mask)
    regions, labels = rank_regions(heatmap, cells, settings.min_area)
    if len(regions) > (most := described["max_regions"]):
        labels[labels > most] = 0
    if settings.min_flaw:  # Of all findings, also those that are not listed.
        facts["flaw_area"] = int(np.bincount(cells[mask], minlength=1).max()) * scene.step**2
    return Detection(heatmap, mask, labels, regions[:most], peak, threshold, described, facts)


def require_scored(valid: Mask, at: tuple[int, int], step: int = 1) -> None:
    """Refuse a pixel that has no score. `valid` has every `step`-th."""
    height, width = (step * side for side in valid.shape)
    if at[0] >= height or at[1] >= width:
        raise InputError(
            f"--at {at[0]},{at[1]} lies outside this image of {height} rows and {width} columns. "
            "The order is ROW,COL, from 0."
        )
    if not valid[at[0] // step, at[1] // step]:
        raise InputError(f"the pixel at {at[0]},{at[1]} is left out. Choose another with --at.")
