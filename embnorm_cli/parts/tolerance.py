"""How far each place may differ, learnt by leaving references out; and the fused score."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from embnorm_cli.image.views.resampling import enlarged
from embnorm_cli.parts.body import on_part
from embnorm_cli.parts.distances import Maps, blurred, distances, nearest
from embnorm_cli.parts.looks import Look
from embnorm_cli.parts.recipe import Recipe
from embnorm_cli.parts.stage import Stage
from embnorm_cli.support.arrays import Floats, Mask
from embnorm_cli.support.machine import Mapper

# Where references hardly differ, a measure is scaled as if its usual peak were this, so that
# rounding is not blown up to a score of 1.
LEAST_PEAK = 0.5
# No measure's weight falls to zero.
_LEAST_STEADINESS = 0.03
# σ of the blur whose remainder counts as fine detail, in cells of the fine grid.
_DETAIL = 4
# The weight of the plain ground around a part, where dust is common.
_GROUND = 0.7
# A distance is the mean over up to so many nearest references, so that one alone cannot make a
# place normal. Each vote takes so many references.
MOST_VOTES, _FOR_A_VOTE = 3, 4
# The further votes may raise the peaks of this share of the references by at most this factor.
_MOST_OF_THEM, _OWN_KIND = 0.78, 1.4


class Steadiness(NamedTuple):
    """How much of what the references show is explained by the place: 1 is all, 0 a texture.

    layout : of their colours; high for any object that lies in about the same place.
    detail : of their fine structure; high only in a fixture or on a screen.
    """

    layout: float
    detail: float


class Layout(NamedTuple):
    """What the references say of the places of a copy.

    attention : how much each cell of the tokens' grid counts, or None if all count alike.
    """

    recipe: Recipe
    steady: Steadiness
    attention: Floats | None = None


@dataclass(frozen=True)
class Pairs:
    """maps : for each measure (n, n, rows, columns), from each reference to each."""

    maps: Maps
    layout: Layout

    def __len__(self) -> int:
        return len(self.maps[0])

    def only(self, chosen: Mask) -> "Pairs":
        """Without the other references."""
        return replace(self, maps=[one[np.ix_(chosen, chosen)] for one in self.maps])

    def left_out(self, absent: int | None = None) -> Maps:
        """(n, rows, columns): from each reference to the nearest others; 0 if there is none.

        Or the same as if one of them were `absent`.
        """
        if len(self) == 1:
            return [np.zeros_like(one[0]) for one in self.maps]
        ranked, measures = self._ranked, self.layout.recipe.measures
        if absent is None:
            return nearest(ranked, measures, self.votes)
        # Wherever the absent one was among the nearest, the next one moves up.
        ranked = [
            np.delete(
                np.where(top[:, :-1] < one[:, absent, None], top[:, :-1], top[:, 1:]), absent, 0
            )
            for top, one in zip(ranked, self.maps, strict=True)
        ]
        return nearest(ranked, measures, self.votes)

    @cached_property
    def votes(self) -> int:
        """Over how many references a distance is averaged.

        Fewer, if many references have fewer of their own kind, as small variants of a product do.
        """
        powers = np.array([[measure.power] for measure in self.layout.recipe.measures])

        def peaks(votes: int) -> Floats:
            near = nearest(self._ranked, self.layout.recipe.measures, votes)
            return np.asarray(np.power([one.max(axis=(1, 2)) + 1e-6 for one in near], powers))

        for votes in range(min(MOST_VOTES, len(self) // _FOR_A_VOTE), 1, -1):
            if np.quantile(peaks(votes) / peaks(1), _MOST_OF_THEM, axis=1).max() < _OWN_KIND:
                return votes
        return 1

    @cached_property
    def _ranked(self) -> Maps:
        return [np.sort(one, axis=1)[:, : MOST_VOTES + 1].copy() for one in self.maps]


@dataclass(frozen=True)
class Tolerances:
    """whole : what divides a new image's distances.

    without : the same for each reference, from the others alone: (n, rows, columns).
    scores : each reference's, as if it were a new image. The median is 1, unless all are alike.
    warmth : the upper quartile of each one's heat, which a local flaw hardly raises.
    """

    whole: Maps
    without: Maps
    scores: Floats
    warmth: Floats


def layout_of(looks: Sequence[Look], stage: Stage) -> Layout:
    """Of these images on their stage."""
    # A rendered page has no mere background, and its places are the same in every image.
    if stage.drawn:
        return Layout(stage.recipe, steadiness(looks))
    # Without a pose, one place of a copy is not the same place of the part.
    least = Steadiness(_LEAST_STEADINESS, _LEAST_STEADINESS)
    usual = np.median(np.array([look.colours for look in looks], np.float32), axis=0)
    attention = _GROUND + (1 - _GROUND) * on_part(usual)
    return Layout(stage.recipe, steadiness(looks) if stage.placing else least, attention)


def all_pairs(looks: Sequence[Look], step: float, layout: Layout, each: Mapper) -> Pairs:
    """One product serves both directions of a pair. A reference is infinitely far from itself."""
    count, rows = len(looks), range(1, len(looks))
    grids = [looks[0].tokens.shape[:2]] * 3 + [looks[0].colours.shape[1:]]
    maps: Maps = [np.full((count, count, *grid), np.inf, np.float32) for grid in grids]
    found = each(lambda i: distances(looks[i], looks[:i], step, layout.recipe.measures), rows)
    for i, directions in zip(rows, found, strict=True):
        for one, there, back in zip(maps, *directions, strict=True):
            one[i, :i], one[:i, i] = there, back
    return Pairs(maps, layout)


def learn(pairs: Pairs) -> Tolerances:
    """Each place tolerates the largest distance that a left-out reference had there."""
    own, count, layout = pairs.left_out(), len(pairs), pairs.layout
    # Without one of two references nothing varies, and that would be no scale for the other.
    each = [tolerated(pairs.left_out(i) if count > 2 else own, layout) for i in range(count)]
    without = [np.array(measure) for measure in zip(*each, strict=True)]
    return weighed(own, tolerated(own, layout), without, layout)


def despite_flaws(own: Maps, layout: Layout, quantile: float) -> Tolerances:
    """Each place tolerates this quantile of the distances, as the largest may be a flaw's."""
    limits = tolerated(own, layout, quantile)
    shared = [np.broadcast_to(limit, one.shape) for limit, one in zip(limits, own, strict=True)]
    return weighed(own, limits, shared, layout)


def weighed(own: Maps, whole: Maps, without: Maps, layout: Layout) -> Tolerances:
    """Scale the tolerances, so that measures count by their weights and a usual score is 1."""
    recipe, steady, _ = layout
    whole, without = list(whole), list(without)
    # All but the first measure ask about this very place, which says nothing in a texture
    # or of a part whose edges move.
    weights = np.array([measure.weight for measure in recipe.measures], np.float32)
    weights[1:] *= np.float64(steady.detail)
    roots = [1 / measure.power for measure in recipe.measures]
    for m, share in enumerate((weights / weights.sum()).tolist()):
        peak = max(float(np.median((own[m] / without[m]).max(axis=(1, 2)))), LEAST_PEAK)
        factor = peak / share ** roots[m]
        whole[m], without[m] = whole[m] * factor, without[m] * factor
    grids = (
        fused([x[i] for x in own], [x[i] for x in without], recipe) for i in range(len(own[0]))
    )
    warmth, scores = np.quantile(list(grids), (0.75, 1), axis=(1, 2))
    usual = max(float(np.median(scores)), LEAST_PEAK)
    whole, without = (
        [one * usual**root for one, root in zip(maps, roots, strict=True)]
        for maps in (whole, without)
    )
    return Tolerances(whole, without, scores / usual, warmth)


def parts(maps: Maps, tolerances: Maps, recipe: Recipe) -> Maps:
    """What each measure adds to the score, on the fine grid."""
    return [
        enlarged((one / most) ** measure.power, maps[-1].shape)
        for one, most, measure in zip(maps, tolerances, recipe.measures, strict=True)
    ]


def fused(maps: Maps, tolerances: Maps, recipe: Recipe) -> Floats:
    """The heat on the fine grid. It is scaled so that its maximum is the image's score."""
    grid = np.asarray(np.sum(parts(maps, tolerances, recipe), axis=0))
    if (count := round(recipe.top * grid.size)) > 1:
        hottest = np.partition(grid.ravel(), -count)[-count:]
        grid *= hottest.mean() / max(hottest.max(), 1e-12)
    return grid


def tolerated(left_out: Maps, layout: Layout, quantile: float = 1) -> Maps:
    """The less steady the scene, the more all places share one tolerance."""
    (recipe, steady, attention), tolerances = layout, []
    for one, measure in zip(left_out, recipe.measures, strict=True):
        highest = (
            one.max(axis=0) if quantile == 1 else np.quantile(one, quantile, axis=0).astype("f4")
        )
        floor = measure.floor * float(one.mean()) + measure.least
        most = evened(blurred(highest, measure.widen) + floor, steady.detail)
        tolerances.append(most if attention is None else most / enlarged(attention, most.shape))
    return tolerances


def evened(grid: Floats, steady: float) -> Floats:
    """Each place's own value if `steady` is 1, and the mean of all places if it is 0."""
    return np.asarray(grid**steady * float(grid.mean()) ** (1 - steady))


def steadiness(looks: Sequence[Look]) -> Steadiness:
    """Of these images' colours."""
    colours = np.array([look.colours for look in looks], np.float32)
    detail = colours - blurred(colours, _DETAIL)
    return Steadiness(*(max(_explained(one), _LEAST_STEADINESS) for one in (colours, detail)))


def _explained(values: Floats) -> float:
    """The share of the variance of (images, features, rows, columns) that the place explains."""
    total = float(values.var(axis=(0, 2, 3)).sum())
    if len(values) == 1 or total < 1e-9:
        return 1.0
    at_a_place = float(values.var(axis=0, ddof=1).sum(axis=0).mean())
    return 1 - at_a_place / total
