"""How far each place may differ, learnt by leaving references out; and the fused score."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from embnorm_cli.scorers.references.distances import Maps, blurred, distances, nearest
from embnorm_cli.scorers.references.looks import Look
from embnorm_cli.scorers.references.recipe import Recipe, Tolerating
from embnorm_cli.support.arrays import Floats, Mask
from embnorm_cli.support.threads import Mapper
from embnorm_cli.views.resampling import enlarged


class Steadiness(NamedTuple):
    """How much of what the references show is explained by the place: 1 is all, 0 a texture.

    layout : of their colours; high for any object that lies in about the same place.
    detail : of their fine structure; high only in a fixture or on a screen.
    """

    layout: float
    detail: float


@dataclass(frozen=True)
class Pairs:
    """maps : for each measure (n, n, rows, columns), from each reference to each.

    counted : the cells of the fine grid that are not ignored.
    """

    maps: Maps
    counted: Mask
    steadiness: Steadiness
    recipe: Recipe

    def __len__(self) -> int:
        return len(self.maps[0])

    def only(self, chosen: Mask) -> "Pairs":
        """Without the other references."""
        return replace(self, maps=[one[np.ix_(chosen, chosen)] for one in self.maps])

    def left_out(self) -> Maps:
        """(n, rows, columns): from each reference to the nearest other one; 0 if there is none."""
        if len(self) == 1:
            return [np.zeros_like(one[0]) for one in self.maps]
        return nearest(self.maps, self.recipe.measures)


@dataclass(frozen=True)
class Tolerances:
    """whole : what divides a new image's distances.

    without : the same for each reference, from the others alone: (n, rows, columns).
    scores : each reference's, as if it were a new image. The median is 1, unless all are alike.
    """

    whole: Maps
    without: Maps
    scores: Floats


def all_pairs(
    looks: Sequence[Look], step: float, counted: Mask, recipe: Recipe, each: Mapper
) -> Pairs:
    """One product serves both directions of a pair. A reference is infinitely far from itself."""
    count, rows = len(looks), range(1, len(looks))
    grids = [looks[0].tokens.shape[:2]] * 3 + [counted.shape]
    maps: Maps = [np.full((count, count, *grid), np.inf, np.float32) for grid in grids]
    found = each(lambda i: distances(looks[i], looks[:i], step, recipe.measures), rows)
    for i, directions in zip(rows, found, strict=True):
        for one, there, back in zip(maps, *directions, strict=True):
            one[i, :i], one[:i, i] = there, back
    return Pairs(maps, counted, steadiness(looks, counted, recipe.tolerating), recipe)


def learn(pairs: Pairs) -> Tolerances:
    """Each place tolerates the largest distance that a left-out reference had there."""
    own, count = pairs.left_out(), len(pairs)
    whole = tolerated(own, pairs.steadiness, pairs.recipe)
    others = (pairs.only(np.arange(count) != i) if count > 1 else pairs for i in range(count))
    each = [tolerated(rest.left_out(), pairs.steadiness, pairs.recipe) for rest in others]
    without = [np.array(measure) for measure in zip(*each, strict=True)]
    return weighed(own, whole, without, pairs.steadiness, pairs.counted, pairs.recipe)


def weighed(
    own: Maps, whole: Maps, without: Maps, steady: Steadiness, counted: Mask, recipe: Recipe
) -> Tolerances:
    """Scale the tolerances, so that measures count by their weights and a usual score is 1."""
    whole, without, count = list(whole), list(without), len(own[0])
    least_peak = recipe.tolerating.least_peak
    # All but the first measure ask about this very place, which says nothing in a texture.
    # Colours are compared cell by cell, so they also say nothing of a part whose edges move.
    weights = np.array([measure.weight for measure in recipe.measures], np.float32)
    weights[1:] *= [steady.layout**2, steady.layout**2, steady.detail]
    for m, share in enumerate(weights / weights.sum()):
        peak = max(float(np.median((own[m] / without[m]).max(axis=(1, 2)))), least_peak)
        whole[m], without[m] = whole[m] * (peak / share), without[m] * (peak / share)
    grids = (fused([x[i] for x in own], [x[i] for x in without]) for i in range(count))
    scores = np.array([grid[counted].max() for grid in grids])
    usual = max(float(np.median(scores)), least_peak)
    return Tolerances([x * usual for x in whole], [x * usual for x in without], scores / usual)


def parts(maps: Maps, tolerances: Maps) -> Maps:
    """What each measure adds to the score, on the fine grid."""
    fine = maps[-1].shape
    return [enlarged(one / most, fine) for one, most in zip(maps, tolerances, strict=True)]


def fused(maps: Maps, tolerances: Maps) -> Floats:
    """The score on the fine grid."""
    return np.asarray(np.sum(parts(maps, tolerances), axis=0))


def tolerated(left_out: Maps, steady: Steadiness, recipe: Recipe, quantile: float = 1) -> Maps:
    """The less steady the scene, the more all places share one tolerance."""
    tolerances = []
    # What is missing is measured at the references' own places, which do not move.
    shares = steady.detail, steady.detail, steady.layout, steady.detail
    for one, measure, share in zip(left_out, recipe.measures, shares, strict=True):
        highest = (
            one.max(axis=0) if quantile == 1 else np.quantile(one, quantile, axis=0).astype("f4")
        )
        floor = measure.floor * float(one.mean()) + measure.least
        tolerances.append(evened(blurred(highest, measure.widen) + floor, share))
    return tolerances


def evened(grid: Floats, steady: float) -> Floats:
    """Each place's own value if `steady` is 1, and the mean of all places if it is 0."""
    return np.asarray(grid**steady * float(grid.mean()) ** (1 - steady))


def steadiness(looks: Sequence[Look], counted: Mask, rule: Tolerating) -> Steadiness:
    """Of these images, where they count."""
    colours = np.array([look.colours for look in looks], np.float32)
    detail = colours - blurred(colours, rule.detail)
    return Steadiness(
        *(max(_explained(one[..., counted]), rule.least_steadiness) for one in (colours, detail))
    )


def _explained(values: Floats) -> float:
    """The share of the variance of (images, features, places) that the place explains."""
    total = float(values.var(axis=(0, 2)).sum())
    if len(values) == 1 or total < 1e-9:
        return 1.0
    at_a_place = float(values.var(axis=0, ddof=1).sum(axis=0).mean())
    return 1 - at_a_place / total
