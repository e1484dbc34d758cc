"""Score each image of a batch against the others, when nobody knows which are clean."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import csgraph
from scipy.spatial import distance

from embnorm_cli.parts.distances import Maps, blurred, distances, nearest, originals
from embnorm_cli.parts.looks import Look
from embnorm_cli.parts.model import Bank, Member
from embnorm_cli.parts.recipe import REFERENCE_V2
from embnorm_cli.parts.tolerance import LEAST_PEAK, Layout, despite_flaws, evened, fused, layout_of
from embnorm_cli.support.arrays import Floats, Mask, spaced
from embnorm_cli.support.machine import Mapper
from embnorm_cli.support.monitor import Monitor

FEWEST_IMAGES = 5
# Each image is compared with up to so many peers. At each place, its distance is the mean over the
# nearest few of those, or over a quarter of them if that is fewer.
_PEERS, _NEAREST = 40, 3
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


class Standing(NamedTuple):
    """One image in its batch: its distances to its nearest peers, and what divides them.

    others : images of the batch to show beside it, as many as were asked for.
    """

    look: Look
    distances: Maps
    tolerances: Maps
    others: Sequence[Member] = ()

    def scores(self) -> Floats:
        """On the fine grid. 1 is the highest of a typical image of its kind."""
        return fused(self.distances, self.tolerances, REFERENCE_V2)


def standings_of(
    members: Sequence[Member], bank: Bank, shown: int | None, each: Mapper, monitor: Monitor
) -> list[Standing]:
    """Each gets the `shown` ordinary images that are most like it, or with None all the others."""
    looks, order = [member.look for member in members], range(len(members))
    # Products are scored apart, or the one that varies more would always come first.
    products, found = _products(looks, bank.axes.step), dict[int, Standing]()
    for images in products:
        found |= zip(images, _compare([looks[i] for i in images], bank, each, monitor), strict=True)
    if products[1:]:
        sizes = " and ".join(map(str, sorted(map(len, products))))
        monitor.warn(
            f"the batch holds several kinds, of {sizes} images. Each is compared with its own kind."
        )
    lowest_first = sorted(order, key=lambda i: found[i].scores().max()) if shown else []
    ordinary = spaced(lowest_first[: (len(members) + 1) // 2], _PEERS)

    def others(image: int) -> list[Member]:
        if shown is None:
            return [members[i] for i in order if i != image]
        own = looks[image].colours.astype(np.float32)
        apart = {i: np.abs(looks[i].colours - own).sum() for i in ordinary if i != image}
        return [members[i] for i in sorted(apart, key=apart.__getitem__)[:shown]]

    return [found[i]._replace(others=others(i)) for i in order]


def _rare_places(anywhere: Floats, layout: Layout) -> Mask:
    """Those far from all but a few images. A flaw that recurs is near only to its own kind.

    anywhere : (peers, peers, rows, columns), the peers' distances to each other.
    """
    far = blurred(np.sort(anywhere, axis=1)[:, int(_COMMON * (len(anywhere) - 1))], _RARE_BLUR)
    least = layout.recipe.measures[0].least
    usual = blurred(np.median(far, axis=0), _USUAL_BLUR) + far.mean() + least
    ratio = far / evened(usual, layout.steady.layout)
    ratio /= max(float(np.median(ratio.max(axis=(1, 2)))), LEAST_PEAK)
    suspect = ratio > np.interp(layout.steady.detail, (0, _STEADY), (_SUSPECT, _RARE))
    rare = suspect & (ratio.max(axis=(1, 2), keepdims=True) > _RARE)
    return np.asarray(ndimage.maximum_filter(rare, (1, 3, 3)))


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


def _compare(looks: Sequence[Look], bank: Bank, each: Mapper, monitor: Monitor) -> list[Standing]:
    groups, measures, step = _groups(looks), REFERENCE_V2.measures, bank.axes.step
    chosen = spaced([i for i, group in enumerate(groups) if group == i], _PEERS)
    theirs = [looks[i] for i in chosen]
    layout = layout_of(theirs, bank.stage)
    anywhere = np.full((len(chosen), len(chosen), *looks[0].tokens.shape[:2]), np.inf, np.float32)
    rows = range(1, len(chosen))
    for i, (there, back) in zip(
        rows, each(lambda i: distances(theirs[i], theirs[:i], step, measures), rows), strict=True
    ):
        anywhere[i, :i], anywhere[:i, i] = there[0], back[0]
    rare = _rare_places(anywhere, layout) if rows else np.zeros(anywhere.shape[1:], bool)

    def nearest_few(image: int) -> Maps:
        others = [n for n, index in enumerate(chosen) if index != groups[image]] or [0]
        peers, hidden = [theirs[n] for n in others], rare[others]
        count = min(_NEAREST, max(1, len(peers) // 4))
        first, *in_place = distances(looks[image], peers, step, measures, hidden=hidden)[0]
        maps = [first]
        for one in in_place:
            # Where a peer is rare it counts as the farthest.
            times = one.shape[-1] // rare.shape[-1]
            maps.append(np.where(hidden.repeat(times, -1).repeat(times, -2), one.max(axis=0), one))
        return nearest(maps, measures, count)

    own = []
    for maps in each(nearest_few, range(len(looks))):
        own.append(maps)
        monitor.progress(len(own), len(looks))
    ours = [np.array([own[i][m] for i in chosen]) for m in range(len(measures))]
    tolerances = despite_flaws(ours, layout, _TOLERATED).whole
    return [Standing(look, maps, tolerances) for look, maps in zip(looks, own, strict=True)]


def _groups(looks: Sequence[Look]) -> list[int]:
    """Copies are not compared with each other, unless they are so many that they are normal."""
    first = originals(looks)
    counts = Counter(first)
    many = max(_NEAREST, _COMMON * len(looks))
    norm = {one for one, count in counts.items() if count > many}
    return [i if original in norm else original for i, original in enumerate(first)]
