"""Which references are kept and which set aside, and the threshold that they give.

Images that were marked false, and rare variants of the product, are further examples of normal.
They join the bank after its tolerances and threshold are set. So an odd one lets its like pass,
and does not make the gate more lenient with anything else.
"""

import math
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from embnorm_cli.findings.threshold import conformal_threshold, images_needed, supported_rate
from embnorm_cli.parts.distances import FEWEST_OF_A_VARIANT, originals
from embnorm_cli.parts.gathering import Gathered
from embnorm_cli.parts.model import Bank, Member
from embnorm_cli.parts.tolerance import LEAST_PEAK, Tolerances, all_pairs, layout_of, learn
from embnorm_cli.support.arrays import Floats, Mask, spaced
from embnorm_cli.support.machine import Mapper

# The bank keeps at most so many references. Others only help to set the threshold.
_MEMBERS = 32
# For the members and the template. With the rest, a model stays under 8 MB.
_MOST_BYTES = 7_000_000
# If more than this share of the references are one picture, the source repeats itself exactly, as
# a renderer does, and they all count.
_ONE_PICTURE = 0.8
# At this rate, the threshold lies above the median score by `_SPREAD` times the distance between
# these two quantiles, and by at least `_LEAST`. All of that is in logarithms.
_USUAL_RATE, _SPREAD, _BETWEEN, _LEAST = 0.05, 0.95, (0.15, 0.7), 0.18
# That grows by so many times 1/n, as the median of few references is unsure.
_FEW = 2
# It is never under the score that guarantees the rate, if so many references reach that score.
_SURE = 3
# A reference is set aside if it lies above the median by so much, and by so many times the
# distance between the quartiles.
_FAR, _FAR_SPREAD = 0.5, 3.5


class Selection(NamedTuple):
    """kept : the references in the bank; odd : those that do not count for the threshold.

    scores : of those that do.
    """

    bank: Bank
    tolerances: Tolerances
    kept: list[int]
    odd: list[int]
    scores: list[float]


def distinct_among(members: Sequence[Member]) -> list[int]:
    """Those that are no copies of an earlier one."""
    first = originals([member.look for member in members])
    commonest, count = Counter(first).most_common(1)[0]
    usual = commonest if count > _ONE_PICTURE * len(members) else None
    return [i for i, original in enumerate(first) if original in (i, usual)]


def room_in(gathered: Gathered) -> int:
    """How many references a model can hold."""
    members, stage = gathered.members, gathered.stage
    largest = max(len(picture) + sum(x.nbytes for x in look) for _, look, picture in members)
    room = _MOST_BYTES - len(zlib.compress(stage.template.tobytes(), 1))
    room -= len(stage.page.png) if stage.page else 0
    return max(1, room // largest)


def select(gathered: Gathered, distinct: list[int], each: Mapper, cleared: int) -> Selection:
    """The bank's members are scored against each other, and any others against the bank.

    Where not all fit, room is left for `cleared` images and for a rare variant.
    """
    members, stage, room = gathered.members, gathered.stage, room_in(gathered)
    if len(distinct) > room:
        room -= min(cleared + FEWEST_OF_A_VARIANT, room // 2)
    chosen = spaced(distinct, min(_MEMBERS, room))
    others = sorted(set(distinct) - set(chosen))
    looks = [members[i].look for i in chosen]
    pairs = all_pairs(looks, gathered.axes.step, layout_of(looks, stage), each)
    # Those that score far out are no examples of normal, and leave the bank.
    usual = ~outliers(learn(pairs).scores)
    if not usual.all():
        pairs = replace(pairs.only(usual), layout=layout_of(list(compress(looks, usual)), stage))
    tolerances, kept = learn(pairs), list(compress(chosen, usual))
    bank = Bank(stage, gathered.axes, [members[i] for i in kept], tolerances.whole)

    def score(index: int) -> float:
        return float(bank.scores(members[index].look).max())

    scores = np.array([*tolerances.scores, *each(score, others)], float)
    counted = ~outliers(scores)
    counted[: len(kept)] = True
    odd = sorted(set(distinct) - set(compress(kept + others, counted)))
    return Selection(bank, tolerances, kept, odd, scores[counted].tolist())


def outliers(scores: Floats) -> Mask:
    """Those whose score lies far above the others'."""
    logs = np.log(np.maximum(scores, LEAST_PEAK))
    # Rounded down, so that of three or four references the odd one is not the upper quartile.
    low, middle, high = np.quantile(logs, (0.25, 0.5, 0.75), method="lower")
    far = max(_FAR * _unsure(len(logs)), _FAR_SPREAD * (high - low))
    return np.asarray((logs > middle + far) & (len(logs) > 2))


def covered_rate(count: int, rate: float | None) -> float:
    """The rate that was asked for, or the lowest that so many references can show."""
    return rate if rate and count >= images_needed(rate) else supported_rate(count)


def threshold_for(scores: Sequence[float], rate: float | None) -> float:
    """From the scores of the references that count, each as if it were new."""
    covered = covered_rate(len(scores), rate)
    certain = conformal_threshold(scores, covered)
    threshold = _from_the_middle(scores, rate or _USUAL_RATE)
    if np.count_nonzero(np.greater_equal(scores, certain)) >= _SURE:
        threshold = max(threshold, certain)
    return float(f"{max(threshold, 1):.4g}")


def _from_the_middle(scores: Sequence[float], rate: float) -> float:
    """The highest score of a few references is mostly chance, or a flaw, so it is not used.

    The logarithms are taken to have a logistic tail, which is heavier than a normal one.
    """
    logs = np.log(np.maximum(scores, 1e-6))
    low, high = np.quantile(logs, _BETWEEN)
    reach = max(_LEAST, _SPREAD * (high - low)) * _unsure(len(logs))
    odds = math.log(1 / rate - 1) / math.log(1 / _USUAL_RATE - 1)
    return float(np.exp(np.median(logs) + odds * reach))


def _unsure(count: int) -> float:
    return 1 + _FEW / count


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
    odd = spaced([i for i in chosen.odd if i not in chosen.kept], _MEMBERS)
    if len(odd) >= FEWEST_OF_A_VARIANT:
        passing = each(lambda index: score(index, odd) <= threshold, odd)
        variants = [i for i, passes in zip(odd, passing, strict=True) if passes]
        if len(variants) >= FEWEST_OF_A_VARIANT:
            failing = [i for i in examples if scores[i] > threshold]
            examples = list(dict.fromkeys([*failing, *variants, *examples]))
    return examples[: min(room - len(chosen.kept), 2 * _MEMBERS)]
