"""Give each image of a batch its standing, with the images to show beside it."""

from collections.abc import Sequence

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.parts.bank import Bank, Member
from embnorm_cli.parts.together.ranking import FEWEST_IMAGES, compare_all
from embnorm_cli.parts.together.recipes import BatchRecipe
from embnorm_cli.parts.together.scorer import Standing
from embnorm_cli.support.arrays import spaced
from embnorm_cli.support.machine import Mapper
from embnorm_cli.support.monitor import Monitor


def standings_of(
    members: Sequence[Member],
    bank: Bank,
    recipe: BatchRecipe,
    shown: int | None,
    each: Mapper,
    monitor: Monitor,
) -> list[Standing]:
    """Each gets the `shown` ordinary images that are most like it, or with None all the others."""
    require_enough(len(members))
    looks, order = [member.look for member in members], range(len(members))
    ranking = compare_all(looks, bank.axes.step, bank.stage, recipe, each, monitor)
    if ranking.products[1:]:
        sizes = " and ".join(map(str, sorted(ranking.products)))
        monitor.warn(
            f"the batch holds several kinds, of {sizes} images. Each is compared with its own kind."
        )
    lowest_first = sorted(order, key=lambda i: ranking.scores(i).max()) if shown else []
    ordinary = spaced(lowest_first[: (len(members) + 1) // 2], recipe.peers)

    def others(image: int) -> list[Member]:
        if shown is None:
            return [members[i] for i in order if i != image]
        own = looks[image].colours.astype(np.float32)
        apart = {i: np.abs(looks[i].colours - own).sum() for i in ordinary if i != image}
        return [members[i] for i in sorted(apart, key=apart.__getitem__)[:shown]]

    return [Standing(looks[i], ranking.own[i], ranking.tolerances[i], others(i)) for i in order]


def require_enough(count: int) -> None:
    """Refuse a batch that is too small to say what is ordinary."""
    if count < FEWEST_IMAGES:
        raise InputError(
            f"--together needs at least {FEWEST_IMAGES} still images, and {count} can be read",
            "Add images, or name a clean one with --reference.",
            option="--together",
        )
