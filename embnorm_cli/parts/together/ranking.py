"""Score each image of a batch against the others, when nobody knows which are clean."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import csgraph
from scipy.spatial import distance

from embnorm_cli.parts.distances import Maps, blurred, distances, originals
from embnorm_cli.parts.looks import Look
from embnorm_cli.parts.recipe import REFERENCE_V2
from embnorm_cli.parts.stage import Stage
from embnorm_cli.parts.tolerance import (
    LEAST_PEAK,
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
# Each image is compared with up to so many peers. At each place, its distance is the mean over the
# nearest few of those, or over a quarter of them if that is fewer.
PEERS, _NEAREST = 40, 3
# A place tolerates this quantile of the images' distances. The maximum would be that of a flaw.
_TOLERATED = 0.9
# A place of a peer is rare if its distance to this nearest share of the peers is so many times a
# typical peer's highest. It is not used as an example of normal.
_COMMON, _RARE = 1 / 3, 1.1
# In a peer that has a rare place, other places are dropped as well: from `_SUSPECT` times on if the
# part moves freely, rising to `_RARE` times where its detail is so steady. On a part that moves, a
# normal place that is dropped by mistake has its like elsewhere.
_SUSPECT, _STEADY = 0.65, 0.9
# σ in cells, over those distances and over their median.
_RARE_BLUR, _USUAL_BLUR = 0.7, 1
# Images whose mean tokens are so close are of one kind. A kind that makes up this share of the
# batch is scored on its own.
_ONE_KIND, _A_PRODUCT = 0.08, 0.2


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

    def scores(self, image: int) -> Floats:
        """On the fine grid. 1 is the highest of a typical image of its kind."""
        return fused(self.own[image], self.tolerances[image], REFERENCE_V2)


def rare_places(anywhere: Floats, steady: Steadiness) -> Mask:
    """Those far from all but a few images. A flaw that recurs is near only to its own kind.

    anywhere : (peers, peers, rows, columns), the peers' distances to each other.
    """
    far = blurred(np.sort(anywhere, axis=1)[:, int(_COMMON * (len(anywhere) - 1))], _RARE_BLUR)
    usual = (
        blurred(np.median(far, axis=0), _USUAL_BLUR) + far.mean() + REFERENCE_V2.measures[0].least
    )
    ratio = far / evened(usual, steady.layout)
    ratio /= max(float(np.median(ratio.max(axis=(1, 2)))), LEAST_PEAK)
    suspect = ratio > np.interp(steady.detail, (0, _STEADY), (_SUSPECT, _RARE))
    rare = suspect & (ratio.max(axis=(1, 2), keepdims=True) > _RARE)
    return np.asarray(ndimage.maximum_filter(rare, (1, 3, 3)))


def compare_all(
    looks: Sequence[Look], step: float, stage: Stage, each: Mapper, monitor: Monitor = SILENT
) -> Ranking:
    """Products are scored apart, or the one that varies more would always come first."""
    products = _products(looks, step)
    own: dict[int, Maps] = {}
    tolerances: dict[int, Maps] = {}
    for images in products:
        maps, limits = _compare([looks[i] for i in images], step, stage, each, monitor)
        own |= zip(images, maps, strict=True)
        tolerances |= dict.fromkeys(images, limits)
    order = range(len(looks))
    return Ranking(
        [own[i] for i in order], [tolerances[i] for i in order], list(map(len, products))
    )


def _products(looks: Sequence[Look], step: float) -> list[list[int]]:
    """By each image's mean token. One of a rare kind goes with the nearest product."""
    means = np.array([look.tokens.mean(axis=(0, 1)) for look in looks]) * step
    apart = distance.cdist(means, means, "sqeuclidean")
    kinds = csgraph.connected_components(apart < _ONE_KIND, directed=False)[1]
    common = np.flatnonzero(
        np.bincount(kinds)[kinds] >= max(FEWEST_IMAGES + 1, _A_PRODUCT * len(looks))
    )
    kinds = kinds[common[apart[:, common].argmin(axis=1)]] if common.size else 0 * kinds
    return [np.flatnonzero(kinds == kind).tolist() for kind in np.unique(kinds)]


def _compare(
    looks: Sequence[Look], step: float, stage: Stage, each: Mapper, monitor: Monitor
) -> tuple[list[Maps], Maps]:
    groups, measures = _groups(looks), REFERENCE_V2.measures
    chosen = spaced([i for i, group in enumerate(groups) if group == i], PEERS)
    theirs = [looks[i] for i in chosen]
    layout = layout_of(theirs, stage)
    anywhere = np.full((len(chosen), len(chosen), *looks[0].tokens.shape[:2]), np.inf, np.float32)
    rows = range(1, len(chosen))
    for i, (there, back) in zip(
        rows, each(lambda i: distances(theirs[i], theirs[:i], step, measures), rows), strict=True
    ):
        anywhere[i, :i], anywhere[:i, i] = there[0], back[0]
    rare = rare_places(anywhere, layout.steady) if rows else np.zeros(anywhere.shape[1:], bool)
    peers, own = Peers(chosen, theirs, rare), []
    for maps in each(lambda i: _nearest_few(looks[i], groups[i], peers, step), range(len(looks))):
        own.append(maps)
        monitor.progress(len(own), len(looks))
    ours = [np.array([own[i][m] for i in chosen]) for m in range(len(measures))]
    limits = tolerated(ours, layout, _TOLERATED)
    shared = [np.broadcast_to(limit, one.shape) for limit, one in zip(limits, ours, strict=True)]
    return own, weighed(ours, limits, shared, layout).whole


def _groups(looks: Sequence[Look]) -> list[int]:
    """Copies are not compared with each other, unless they are so many that they are normal."""
    first = originals(looks)
    counts = Counter(first)
    many = max(_NEAREST, _COMMON * len(looks))
    norm = {one for one, count in counts.items() if count > many}
    return [i if original in norm else original for i, original in enumerate(first)]


def _nearest_few(look: Look, group: int, peers: Peers, step: float) -> Maps:
    others = [n for n, index in enumerate(peers.indices) if index != group] or [0]
    rare, count = peers.rare[others], min(_NEAREST, max(1, len(others) // 4))
    theirs, measures = [peers.looks[n] for n in others], REFERENCE_V2.measures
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
