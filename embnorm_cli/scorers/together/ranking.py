"""Score each image of a batch against the others, when nobody knows which are clean."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import csgraph
from scipy.spatial import distance

from embnorm_cli.scorers.references import recipe
from embnorm_cli.scorers.references.copies import originals
from embnorm_cli.scorers.references.distances import Maps, blurred, distances
from embnorm_cli.scorers.references.gathering import spaced
from embnorm_cli.scorers.references.looks import Look
from embnorm_cli.scorers.references.tolerance import (
    LEAST_PEAK,
    Steadiness,
    evened,
    fused,
    steadiness,
    tolerated,
    weighed,
)
from embnorm_cli.support.arrays import Floats, Mask
from embnorm_cli.support.monitor import SILENT, Monitor
from embnorm_cli.support.threads import Mapper

NAME, FEWEST_IMAGES = "together-v1", 5
# Each image is compared with so many others, and a place counts the mean of the nearest few.
_PEERS, _NEAREST = 40, 3
# A place tolerates this quantile of its distances, since some of the images have a flaw.
_TOLERATED = 0.9
# A place is rare if fewer than this share of the images have its like, by this much.
_COMMON, _RARE = 1 / 3, 1.1
# In an image that has such a place, less is enough: down to this on a part that moves, where a
# normal place that is dropped has its like elsewhere.
_SUSPECT = 0.65
# Images whose mean tokens are this near are of one kind, and this share of a batch is a product.
_ONE_PRODUCT, _A_PRODUCT = 0.08, 0.2

# From the peers, their distances to each other (peers, peers, rows, columns) and the scene's
# steadiness, to the places that are not to count as ordinary (peers, rows, columns).
Rule = Callable[[list[Look], Floats, Steadiness], Mask]


class Peers(NamedTuple):
    """The images that all are compared with.

    indices : of these in the batch; rare : their places that vouch for nothing.
    """

    indices: list[int]
    looks: list[Look]
    rare: Mask


@dataclass(frozen=True, eq=False)
class Batch:
    """For each image: its distances to its nearest peers, and what divides them.

    products : how many images there are of each kind that was scored on its own.
    """

    own: list[Maps]
    tolerances: list[Maps]
    products: list[int]

    def scores(self, image: int) -> Floats:
        """On the fine grid. 1 is the highest of a typical image of its kind."""
        return fused(self.own[image], self.tolerances[image])


def rare_places(looks: list[Look], anywhere: Floats, steady: Steadiness) -> Mask:
    """Those far from all but a few images. A flaw that recurs is near only to its own kind."""
    far = blurred(np.sort(anywhere, axis=1)[:, int(_COMMON * (len(anywhere) - 1))], 0.7)
    usual = blurred(np.median(far, axis=0), 1) + far.mean() + recipe.MEASURES[0].least
    ratio = far / evened(usual, steady.layout)
    ratio /= max(float(np.median(ratio.max(axis=(1, 2)))), LEAST_PEAK)
    suspect = ratio > np.interp(steady.detail, (0, 0.9), (_SUSPECT, _RARE))
    rare = suspect & (ratio.max(axis=(1, 2), keepdims=True) > _RARE)
    return np.asarray(ndimage.maximum_filter(rare, (1, 3, 3)))


def compare_all(
    looks: Sequence[Look],
    step: float,
    counted: Mask,
    each: Mapper,
    monitor: Monitor = SILENT,
    rule: Rule = rare_places,
) -> Batch:
    """Products are scored apart, or the one that varies more would always come first."""
    products = _products(looks, step)
    own: dict[int, Maps] = {}
    tolerances: dict[int, Maps] = {}
    for images in products:
        maps, limits = _compare([looks[i] for i in images], step, counted, each, monitor, rule)
        own |= zip(images, maps, strict=True)
        tolerances |= dict.fromkeys(images, limits)
    order = range(len(looks))
    return Batch([own[i] for i in order], [tolerances[i] for i in order], list(map(len, products)))


def _products(looks: Sequence[Look], step: float) -> list[list[int]]:
    """By each image's mean token. One of a rare kind goes with the nearest product."""
    means = np.array([look.tokens.mean(axis=(0, 1)) for look in looks]) * step
    apart = distance.cdist(means, means, "sqeuclidean")
    kinds = csgraph.connected_components(apart < _ONE_PRODUCT, directed=False)[1]
    common = np.flatnonzero(
        np.bincount(kinds)[kinds] >= max(FEWEST_IMAGES + 1, _A_PRODUCT * len(looks))
    )
    kinds = kinds[common[apart[:, common].argmin(axis=1)]] if common.size else 0 * kinds
    return [np.flatnonzero(kinds == kind).tolist() for kind in np.unique(kinds)]


def _compare(
    looks: Sequence[Look], step: float, counted: Mask, each: Mapper, monitor: Monitor, rule: Rule
) -> tuple[list[Maps], Maps]:
    groups = _groups(looks)
    chosen = spaced([i for i, group in enumerate(groups) if group == i], _PEERS)
    theirs = [looks[i] for i in chosen]
    steady = steadiness(theirs, counted)
    anywhere = np.full((len(chosen), len(chosen), *looks[0].tokens.shape[:2]), np.inf, np.float32)
    rows = range(1, len(chosen))
    for i, (there, back) in zip(
        rows, each(lambda i: distances(theirs[i], theirs[:i], step), rows), strict=True
    ):
        anywhere[i, :i], anywhere[:i, i] = there[0], back[0]
    rare = rule(theirs, anywhere, steady) if rows else np.zeros(anywhere.shape[1:], bool)
    peers, own = Peers(chosen, theirs, rare), []
    for maps in each(lambda i: _nearest_few(looks[i], groups[i], peers, step), range(len(looks))):
        own.append(maps)
        monitor.progress(len(own), len(looks))
    ours = [np.array([own[i][m] for i in chosen]) for m in range(len(recipe.MEASURES))]
    limits = tolerated(ours, steady, _TOLERATED)
    shared = [np.broadcast_to(limit, one.shape) for limit, one in zip(limits, ours, strict=True)]
    return own, weighed(ours, limits, shared, steady, counted).whole


def _groups(looks: Sequence[Look]) -> list[int]:
    """Copies must not vouch for each other, unless there are so many that they are the norm."""
    first = originals(looks)
    counts = Counter(first)
    norm = {one for one, count in counts.items() if count > max(_NEAREST, _COMMON * len(looks))}
    return [i if original in norm else original for i, original in enumerate(first)]


def _nearest_few(look: Look, group: int, peers: Peers, step: float) -> Maps:
    others = [n for n, index in enumerate(peers.indices) if index != group] or [0]
    rare, count = peers.rare[others], min(_NEAREST, max(1, len(others) // 4))
    first, *in_place = distances(look, [peers.looks[n] for n in others], step, hidden=rare)[0]
    maps = [blurred(np.sort(first, axis=0)[:count].mean(axis=0), recipe.MEASURES[0].blur)]
    for one in in_place:
        # Where a peer is rare it counts as the farthest.
        one = np.where(_on_grid(rare, one), one.max(axis=0), one)
        maps.append(np.sort(one, axis=0)[:count].mean(axis=0))
    return maps


def _on_grid(cells: Mask, like: Floats) -> Mask:
    times = like.shape[-1] // cells.shape[-1]
    return cells.repeat(times, axis=-1).repeat(times, axis=-2)
