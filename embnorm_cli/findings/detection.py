"""From any scorer's heatmap to a mask and regions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.findings.regions import (
    STANDS_OUT,
    Region,
    above,
    joined_findings,
    label_connected,
    least_to_stand_out,
    quantile_threshold,
    rank_regions,
)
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
    findings: Sequence[int] = field(default=(), kw_only=True)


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
    labels: Integers | None = None,
    split: Callable[[Mask, Floats], Integers] | None = None,
    stands_out: float | None = None,
    medians: float = STANDS_OUT,
) -> Detection:
    """Cut the mask, and rank the regions: those of `labels`, or else the mask's parts.

    `split` numbers these parts, where they are not simply the connected ones. `stands_out` is
    the heat of a finding, where that is known. Otherwise a finding exceeds so many `medians`.
    """
    peak = float(np.nanmax(heatmap))
    facts: dict[str, Any] = {}
    if settings.fits_mask:
        from embnorm_cli.findings.extent import fitted_mask

        mask = fitted_mask(heatmap, scene, medians) if labels is None else labels > 0
        # A fitted mask is no level of the heatmap, so the threshold lies just below its lowest
        # score.
        threshold = float(np.nextafter(heatmap[mask].min(), -np.inf)) if mask.any() else peak
        facts["quantile"] = 1 - np.count_nonzero(mask) / np.count_nonzero(~np.isnan(heatmap))
    else:
        threshold = settings.threshold or quantile_threshold(heatmap, described["quantile"])
        mask = above(heatmap, threshold)
    given = labels is not None
    if given or settings.fits_mask or settings.threshold:
        stands_out = -np.inf
    if labels is None:
        labels = split(mask, heatmap) if split else label_connected(mask)
    regions, ranks = rank_regions(heatmap, labels, settings.min_area)
    least = stands_out or least_to_stand_out(heatmap, peak, medians)
    strong = [region for region in regions if region.score > least]
    findings = list(range(1, len(strong) + 1)) if given else joined_findings(strong, ranks)
    if len(regions) > (most := described["max_regions"]):
        ranks[ranks > most] = 0
    if settings.min_flaw:  # Of all findings, also those that are not listed.
        facts["flaw_area"] = int(np.bincount(labels[mask], minlength=1).max()) * scene.step**2
    found = Detection(heatmap, mask, ranks, regions[:most], peak, threshold, described, facts)
    passes = settings.threshold and not found.anomalous
    return found if passes else replace(found, findings=findings)


def require_scored(valid: Mask, at: tuple[int, int], step: int = 1) -> None:
    """Refuse a pixel that has no score. `valid` has every `step`-th."""
    height, width = (step * side for side in valid.shape)
    if at[0] >= height or at[1] >= width:
        raise InputError(
            f"{spelled('--at')} {at[0]},{at[1]} lies outside this image of {height} rows and "
            f"{width} columns",
            "The order is ROW,COL, from 0.",
            option="--at",
        )
    if not valid[at[0] // step, at[1] // step]:
        way_out = f"Choose another with {spelled('--at')}."
        raise InputError(f"the pixel at {at[0]},{at[1]} is left out", way_out, option="--at")
