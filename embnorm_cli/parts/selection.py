"""Which references are kept and which set aside, and the threshold that they give.

Rare variants of the product are further examples of normal. They join the bank after its
tolerances and threshold are set, so they let their like pass and nothing else.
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
from embnorm_cli.parts.body import body_of
from embnorm_cli.parts.distances import FEWEST_OF_A_VARIANT, nearest, originals
from embnorm_cli.parts.gathering import Gathered
from embnorm_cli.parts.model import Bank, Member
from embnorm_cli.parts.stage import Stage
from embnorm_cli.parts.tolerance import (
    LEAST_PEAK,
    Pairs,
    Tolerances,
    all_pairs,
    despite_flaws,
    layout_of,
    learn,
)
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
_USUAL_RATE, _SPREAD, _BETWEEN, _LEAST = 0.05, 0.95, (0.15, 0.7), 0.17
# That grows by so many times 1/n, as the median of few references is unsure.
_FEW = 2
# It is never under the score that guarantees the rate, if so many references reach that score.
_SURE = 3
# A reference is set aside if it lies above the median by so much, and by so many times the
# distance between the quartiles.
_FAR, _FAR_SPREAD = 0.5, 3.5
# In shares of the way from the median to the threshold: a reference clearly fails, or is suspect.
_FAILING, _SUSPECT = 1.15, 0.8
# Now and then a clean one fails. If the first share of them do, the suspects are set aside, up to
# the second share.
_SUSPECTS = (0.1, 0.2)
# Three like references are a variant if they differ from the rest over this share of the picture.
# A smaller difference is more likely a flaw that recurs.
_WIDE = 0.04


class Selection(NamedTuple):
    """kept : the references in the bank; odd : those that were set aside.

    scores : of all but those that lie far out, each as if it were new.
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


def room_in(stage: Stage, members: Sequence[Member]) -> int:
    """How many such references a model can hold."""
    largest = max(len(picture) + sum(x.nbytes for x in look) for _, look, picture in members)
    room = _MOST_BYTES - len(zlib.compress(stage.template.tobytes(), 1))
    room -= len(stage.page.png) if stage.page else 0
    return max(1, room // largest)


def select(gathered: Gathered, distinct: list[int], each: Mapper, cleared: int) -> Selection:
    """The bank's members are scored against each other, and any others against the bank.

    Where not all fit, room is left for `cleared` images and for a rare variant.
    """
    members, stage = gathered.members, gathered.stage
    room = room_in(stage, members)
    if len(distinct) > room:
        room -= min(cleared + FEWEST_OF_A_VARIANT, room // 2)
    chosen = spaced(distinct, min(_MEMBERS, room))
    looks = [members[i].look for i in chosen]
    pairs = all_pairs(looks, gathered.axes.step, layout_of(looks, stage), each)
    tolerances = learn(pairs)
    usual = ~outliers(tolerances.scores)
    # The live content of a rendered page gives some clean references high scores.
    if not stage.drawn:
        usual &= ~suspects(pairs, tolerances)
    if not usual.all():
        looks = list(compress(looks, usual))
        pairs = replace(pairs.only(usual), layout=layout_of(looks, stage))
        tolerances = learn(pairs)
    kept = list(compress(chosen, usual))
    bank = Bank(stage, gathered.axes, [members[i] for i in kept], tolerances.whole, pairs.votes)
    if stage.ground is not None:
        bank = replace(bank, body=body_of(looks, stage.ground))
    others = sorted(set(distinct) - set(kept))
    of_others = each(lambda index: bank.scores(members[index].look).max(), others)
    scores = np.array([*tolerances.scores, *of_others], float)
    # A suspect may be clean, so it still counts for the threshold unless it lies far out.
    counted = ~outliers(scores)
    counted[: len(kept)] = True
    odd = {*compress(chosen, ~usual), *compress(kept + others, ~counted)}
    return Selection(bank, tolerances, kept, sorted(odd), scores[counted].tolist())


def suspects(pairs: Pairs, tolerances: Tolerances) -> Mask:
    """The references that are likely flawed, if there are more than chance explains."""
    count, (fewest, most) = len(pairs), _SUSPECTS
    if int(most * count) < 2:
        return np.zeros(count, bool)
    scores, warmth = np.maximum(tolerances.scores, LEAST_PEAK), tolerances.warmth + 1e-6
    middle, threshold = np.median(scores), _from_the_middle(scores.tolist(), _USUAL_RATE)
    # One that is odd all over is more likely a rare kind than flawed, so its score counts less.
    local = scores / np.sqrt(np.maximum(warmth / np.median(warmth), 1))
    way = np.log(local / middle) / np.log(threshold / middle)
    if np.count_nonzero(way > _FAILING) >= fewest * count:
        return np.asarray((way > _SUSPECT) & (np.argsort(np.argsort(-way)) < int(most * count)))
    # A few that share one flaw are each other's nearest, and set each other's tolerance.
    beyond = [np.sort(one, axis=1)[:, FEWEST_OF_A_VARIANT - 1 :] for one in pairs.maps]
    apart = nearest(beyond, pairs.layout.recipe.measures)
    far = outliers(despite_flaws(apart, pairs.layout, 1 - most).scores)
    return np.asarray(far & (far.sum() >= fewest * count))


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
    threshold = _from_the_middle(scores, max(rate or _USUAL_RATE, covered))
    if np.count_nonzero(np.greater_equal(scores, certain)) >= _SURE:
        threshold = max(threshold, certain)
    return float(f"{max(threshold, 1):.4g}")


def _from_the_middle(scores: Sequence[float], rate: float) -> float:
    """The highest score of a few references is mostly chance, or a flaw, so it is not used.

    The logarithms are taken to have a logistic tail, which is heavier than a normal one.
    """
    logs = np.log(np.maximum(scores, 1e-6))
    reach = max(_LEAST, _SPREAD * spread_of(scores)) * _unsure(len(logs))
    odds = math.log(1 / rate - 1) / math.log(1 / _USUAL_RATE - 1)
    return float(np.exp(np.median(logs) + odds * reach))


def spread_of(scores: Sequence[float]) -> float:
    """The distance between two quantiles of their logarithms, which a few flaws hardly move."""
    low, high = np.quantile(np.log(np.maximum(scores, 1e-6)), _BETWEEN)
    return float(high - low)


def _unsure(count: int) -> float:
    return 1 + _FEW / count


def variants_in(
    chosen: Selection, members: Sequence[Member], threshold: float, each: Mapper
) -> list[int]:
    """Those that were set aside, but differ widely from the rest and pass as each other's like."""
    bank = chosen.bank

    def is_wide(index: int) -> bool:
        heat = bank.scores(members[index].look)
        return bool(np.mean(heat > max(threshold, heat.max() / 2)) >= _WIDE)

    def passes(index: int) -> bool:
        wider = replace(bank, body=None).knowing([members[i] for i in odd if i != index])
        return bool(wider.scores(members[index].look).max() <= threshold)

    odd = spaced(chosen.odd, _MEMBERS)
    odd = list(compress(odd, each(is_wide, odd)))
    variants = list(compress(odd, each(passes, odd)))
    room = room_in(bank.stage, members) - len(chosen.kept)
    return variants[:room] if len(variants) >= FEWEST_OF_A_VARIANT else []
