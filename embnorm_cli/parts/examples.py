"""Further examples of normal: images that were marked false, and rare variants of the product.

They join the bank after its tolerances and threshold are set. So an odd one lets its like pass,
and does not make the gate more lenient with anything else.
"""

from collections.abc import Sequence
from dataclasses import replace

from embnorm_cli.parts.bank import Member
from embnorm_cli.parts.copies import FEWEST_OF_A_VARIANT
from embnorm_cli.parts.selection import Selection
from embnorm_cli.support.arrays import spaced
from embnorm_cli.support.machine import Mapper


def examples_for(
    chosen: Selection,
    members: Sequence[Member],
    cleared: Sequence[int],
    threshold: float,
    room: int,
    each: Mapper,
) -> list[int]:
    """Which of `members` to add, so that the bank holds at most `room`. The oddest come first."""
    bank = chosen.bank

    def score(index: int, more: Sequence[int] = ()) -> float:
        wider = replace(bank, members=[*bank.members, *(members[i] for i in more if i != index)])
        return float(wider.scores(members[index].look).max())

    left_out = [i for i in cleared if i not in chosen.kept]
    scores = dict(zip(left_out, each(score, left_out), strict=True))
    examples = sorted(left_out, key=lambda i: -scores[i])
    odd = spaced([i for i in chosen.odd if i not in chosen.kept], bank.recipe.members)
    if len(odd) >= FEWEST_OF_A_VARIANT:
        passing = each(lambda index: score(index, odd) <= threshold, odd)
        variants = [i for i, passes in zip(odd, passing, strict=True) if passes]
        if len(variants) >= FEWEST_OF_A_VARIANT:
            failing = [i for i in examples if scores[i] > threshold]
            examples = list(dict.fromkeys([*failing, *variants, *examples]))
    return examples[: min(room - len(chosen.kept), 2 * bank.recipe.members)]
