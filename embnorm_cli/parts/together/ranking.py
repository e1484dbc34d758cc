"""Score each image of a batch against the others, when nobody knows which are clean."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import csgraph
from scipy.spatial import distance

from embnorm_cli.parts.copies import originals
from embnorm_cli.parts.distances import Maps, blurred, distances
from embnorm_cli.parts.looks import Look
from embnorm_cli.parts.stage import Stage
from embnorm_cli.parts.together.recipes import BatchRecipe
from embnorm_cli.parts.tolerance import (
    Steadiness,
    evened,
    fused,
    layout_of,
    tolerated,
    weighed,
)
from embnorm_cli.support.arrays import Floats, Mask, spaced
from embnorm_cli.support.machine import Mapper
from embnorm_cli.support.monitor import SILENT, Monitor

FEWEST_IMAGES = 5

# From the peers, their distances to each other (peers, peers, rows, columns) and the scene's
# steadiness, to the places that are not to count as ordinary (peers, rows, columns).
Rule = Callable[[list[Look], Floats, Steadiness, BatchRecipe], Mask]


class Peers(NamedTuple):
    """The images that all are compared with.

    indices : of these in the batch; rare : their places that are no examples of normal.
    """

    indices: list[int]
    looks: list[Look]
    rare: Mask


@dataclass(frozen=True, eq=False)
class Ranking:
    """For each image: its distances to its nearest peers, and what divides them.

    products : how many images there are of each kind that was scored on its own.
    """

    own: list[Maps]
    tolerances: list[Maps]
    products: list[int]
    recipe: BatchRecipe

    def scores(self, image: int) -> Floats:
        """On the fine grid. 1 is the highest of a typical image of its kind."""
        return fused(self.own[image], self.tolerances[image], self.recipe.looks)


def rare_places(
    looks: list[Look], anywhere: Floats, steady: Steadiness, recipe: BatchRecipe
) -> Mask:
    """Those far from all but a few images. A flaw that recurs is near only to its own kind."""
    far = blurred(
        np.sort(anywhere, axis=1)[:, int(recipe.common * (len(anywhere) - 1))], recipe.rare_blur
    )
    usual = (
        blurred(np.median(far, axis=0), recipe.usual_blur)
        + far.mean()
        + recipe.looks.measures[0].least
    )
    ratio = far / evened(usual, steady.layout)
    ratio /= max(float(np.median(ratio.max(axis=(1, 2)))), recipe.looks.tolerating.least_peak)
    suspect = ratio > np.interp(steady.detail, (0, recipe.steady), (recipe.suspect, recipe.rare))
    rare = suspect & (ratio.max(axis=(1, 2), keepdims=True) > recipe.rare)
    return np.asarray(ndimage.maximum_filter(rare, (1, 3, 3)))


def compare_all(
    looks: Sequence[Look],
    step: float,
    stage: Stage,
    recipe: BatchRecipe,
    each: Mapper,
    monitor: Monitor = SILENT,
    rule: Rule = rare_places,
) -> Ranking:
    """Products are scored apart, or the one that varies more would always come first."""
    products = _products(looks, step, recipe)
    own: dict[int, Maps] = {}
    tolerances: dict[int, Maps] = {}
    for images in products:
        maps, limits = _compare(
            [looks[i] for i in images], step, stage, recipe, each, monitor, rule
        )
        own |= zip(images, maps, strict=True)
        tolerances |= dict.fromkeys(images, limits)
    order = range(len(looks))
    return Ranking(
        [own[i] for i in order], [tolerances[i] for i in order], list(map(len, products)), recipe
    )


def _products(looks: Sequence[Look], step: float, recipe: BatchRecipe) -> list[list[int]]:
    """By each image's mean token. One of a rare kind goes with the nearest product."""
    means = np.array([look.tokens.mean(axis=(0, 1)) for look in looks]) * step
    apart = distance.cdist(means, means, "sqeuclidean")
    kinds = csgraph.connected_components(apart < recipe.one_kind, directed=False)[1]
    common = np.flatnonzero(
        np.bincount(kinds)[kinds] >= max(FEWEST_IMAGES + 1, recipe.a_product * len(looks))
    )
    kinds = kinds[common[apart[:, common].argmin(axis=1)]] if common.size else 0 * kinds
    return [np.flatnonzero(kinds == kind).tolist() for kind in np.unique(kinds)]


def _compare(
    looks: Sequence[Look],
    step: float,
    stage: Stage,
    recipe: BatchRecipe,
    each: Mapper,
    monitor: Monitor,
    rule: Rule,
) -> tuple[list[Maps], Maps]:
    groups, measures = _groups(looks, recipe), recipe.looks.measures
    chosen = spaced([i for i, group in enumerate(groups) if group == i], recipe.peers)
    theirs = [looks[i] for i in chosen]
    layout = layout_of(theirs, stage)
    anywhere = np.full((len(chosen), len(chosen), *looks[0].tokens.shape[:2]), np.inf, np.float32)
    rows = range(1, len(chosen))
    for i, (there, back) in zip(
        rows, each(lambda i: distances(theirs[i], theirs[:i], step, measures), rows), strict=True
    ):
        anywhere[i, :i], anywhere[:i, i] = there[0], back[0]
    rare = (
        rule(theirs, anywhere, layout.steady, recipe)
        if rows
        else np.zeros(anywhere.shape[1:], bool)
    )
    peers, own = Peers(chosen, theirs, rare), []
    for maps in each(
        lambda i: _nearest_few(looks[i], groups[i], peers, step, recipe), range(len(looks))
    ):
        own.append(maps)
        monitor.progress(len(own), len(looks))
    ours = [np.array([own[i][m] for i in chosen]) for m in range(len(measures))]
    limits = tolerated(ours, layout, recipe.tolerated)
    shared = [np.broadcast_to(limit, one.shape) for limit, one in zip(limits, ours, strict=True)]
    return own, weighed(ours, limits, shared, layout).whole


def _groups(looks: Sequence[Look], recipe: BatchRecipe) -> list[int]:
    """Copies are not compared with each other, unless they are so many that they are normal."""
    first = originals(looks, recipe.looks.copies)
    counts = Counter(first)
    many = max(recipe.nearest, recipe.common * len(looks))
    norm = {one for one, count in counts.items() if count > many}
    return [i if original in norm else original for i, original in enumerate(first)]


def _nearest_few(look: Look, group: int, peers: Peers, step: float, recipe: BatchRecipe) -> Maps:
    others = [n for n, index in enumerate(peers.indices) if index != group] or [0]
    rare, count = peers.rare[others], min(recipe.nearest, max(1, len(others) // 4))
    theirs, measures = [peers.looks[n] for n in others], recipe.looks.measures
    first, *in_place = distances(look, theirs, step, measures, hidden=rare)[0]
    maps = [blurred(np.sort(first, axis=0)[:count].mean(axis=0), measures[0].blur)]
    for one in in_place:
        # Where a peer is rare it counts as the farthest.
        one = np.where(_on_grid(rare, one), one.max(axis=0), one)
        maps.append(np.sort(one, axis=0)[:count].mean(axis=0))
    return maps


def _on_grid(cells: Mask, like: Floats) -> Mask:
    times = like.shape[-1] // cells.shape[-1]
    return cells.repeat(times, axis=-1).repeat(times, axis=-2)
