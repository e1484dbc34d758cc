"""From clean images to a model: which to keep, which to set aside, and the threshold."""

import math
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from threadpoolctl import threadpool_limits

from embnorm_cli.findings.threshold import images_needed, supported_rate
from embnorm_cli.network.tokens import Network
from embnorm_cli.parts.bank import Bank, Member
from embnorm_cli.parts.copies import FEWEST_OF_A_VARIANT, originals
from embnorm_cli.parts.distances import nearest
from embnorm_cli.parts.examples import examples_for
from embnorm_cli.parts.gathering import Gathered, Reference, gather
from embnorm_cli.parts.looks import FINE_CELL
from embnorm_cli.parts.model import Findings, Model, load_network
from embnorm_cli.parts.page import Page
from embnorm_cli.parts.recipe import Recipe
from embnorm_cli.parts.selection import (
    Selection,
    covered_rate,
    outliers,
    threshold_for,
)
from embnorm_cli.parts.sharpness import faint, strong, weakest_spot
from embnorm_cli.parts.staging import admitting, stage_for
from embnorm_cli.parts.tolerance import all_pairs, layout_of, learn, parts
from embnorm_cli.screenshots.changes import change_of
from embnorm_cli.screenshots.scorer import THRESHOLD as PAGE_THRESHOLD
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Floats, Mask, block_maxima, in_8_bits, spaced
from embnorm_cli.support.machine import Mapper, Resources, usable_cores, workers
from embnorm_cli.support.text import plural

# The bytes are for the members and the template. With the rest, a model stays under 8 MB.
_MOST_BYTES, _MOST_LISTED, _CORNER = 7_000_000, 500, 400
_STRANGER = (
    "it stands far out from the other references, and was set aside. The rate does not cover "
    "images like it, which will fail. If it is clean, add more of its kind."
)


def fit_references(
    references: Sequence[Reference],
    recipe: Recipe,
    *,
    cleared: Sequence[Reference] = (),
    reading: Settings,
    ignore: Mask | None,
    rate: float | None,
    resources: Resources,
) -> Model:
    """Without a `rate`, the model is to give scores alone, and its gate is not tried.

    cleared : further references that the user has looked at. None of them is set aside.
    """
    sure = range(len(references), len(references) + len(cleared))
    references = [*references, *cleared]
    # Images run side by side, each on one thread.
    network, monitor = load_network(recipe, resources._replace(threads=1)), resources.monitor
    # With BLAS on one thread, the model does not depend on how many threads share the work.
    with threadpool_limits(1, "blas"), workers(usable_cores(resources.threads)) as each:
        stage = stage_for(references, recipe, ignore, reading.ignore_boxes, monitor)
        for reference in cleared:
            with reference.opened() as scene:
                stage = admitting(stage, scene)
        gathered = gather(references, stage, network, each, monitor)
        distinct = _distinct(gathered.members, recipe)
        chosen = _select(gathered, distinct, each, len(cleared))
        scores = sorted(chosen.scores)
        covered, threshold = covered_rate(len(scores), rate), threshold_for(scores, rate, recipe)
        spot, blot = _trial(chosen, references, network, threshold) if rate else (None, None)
        examples = examples_for(chosen, gathered.members, sure, threshold, _room(gathered), each)
    more = [gathered.members[i] for i in examples]
    bank = replace(chosen.bank, members=[*chosen.bank.members, *more])
    odd = [i for i in chosen.odd if i not in examples and i not in sure]
    findings = Findings(
        images=len(references),
        copies=len(references) - len(distinct),
        set_aside=[references[i].name for i in odd[:_MOST_LISTED]],
        rate=covered if scores[1:] else None,
        scores=spaced(scores, _MOST_LISTED),
        weakest_spot=spot,
        weakest_blot=blot,
        added=len(cleared),
    )
    for i in odd:
        monitor.warn(f"{references[i].label}: {_STRANGER}")
    high = [
        i
        for i, score in zip(chosen.kept, chosen.tolerances.scores, strict=True)
        if score > threshold and i not in sure
    ]
    if rate is not None and high:
        monitor.note(
            f"{', '.join(references[i].label for i in high)} would fail as a new image. A clean "
            "one does so now and then. If it has a flaw, fit again without it."
        )
    if stage.page and stage.page.only:
        threshold = PAGE_THRESHOLD
        (monitor.warn if rate and findings.rate is None else monitor.note)(
            "one picture does not show how clean pages vary, so images are compared with it as "
            "`embnorm compare` does."
        )
    elif rate is not None and findings.rate is None:
        monitor.warn(
            "one picture does not show how clean images vary, so any visible difference from it "
            "will fail. For photographs, use about 20 references."
        )
    elif rate is not None and covered > rate:
        monitor.warn(_too_few(findings, len(scores), rate))
    if rate is not None and not (spot or blot):
        monitor.warn(
            "this gate may catch nothing: a large spot of the opposite colour passed it. "
            "Check that the references show one product, and that none is blank or flawed."
        )
    shapes, types = {form[:2] for form in gathered.forms}, {form[2] for form in gathered.forms}
    return Model(bank, reading.for_reading(), threshold, len(shapes) == 1, sorted(types), findings)


def _distinct(members: Sequence[Member], recipe: Recipe) -> list[int]:
    first = originals([member.look for member in members], recipe.copies)
    commonest, count = Counter(first).most_common(1)[0]
    usual = commonest if count > recipe.copies.one_picture * len(members) else None
    return [i for i, original in enumerate(first) if original in (i, usual)]


def _room(gathered: Gathered) -> int:
    """How many references a model can hold."""
    members, stage = gathered.members, gathered.stage
    largest = max(len(picture) + sum(x.nbytes for x in look) for _, look, picture in members)
    room = _MOST_BYTES - len(zlib.compress(stage.template.tobytes(), 1))
    room -= len(stage.page.png) if stage.page else 0
    return max(1, room // largest)


def _select(gathered: Gathered, distinct: list[int], each: Mapper, cleared: int = 0) -> Selection:
    """The bank's members are scored against each other, and any others against the bank.

    Where not all fit, room is left for `cleared` images and for a rare variant.
    """
    members, stage, room = gathered.members, gathered.stage, _room(gathered)
    if len(distinct) > room:
        room -= min(cleared + FEWEST_OF_A_VARIANT, room // 2)
    chosen = spaced(distinct, min(stage.recipe.members, room))
    others = sorted(set(distinct) - set(chosen))
    looks = [members[i].look for i in chosen]
    pairs = all_pairs(looks, gathered.axes.step, layout_of(looks, stage), each)
    # Those that score far out are no examples of normal, and leave the bank.
    usual = ~outliers(learn(pairs).scores, stage.recipe)
    if not usual.all():
        pairs = replace(pairs.only(usual), layout=layout_of(list(compress(looks, usual)), stage))
    tolerances, kept = learn(pairs), list(compress(chosen, usual))
    bank = Bank(stage, gathered.axes, [members[i] for i in kept], tolerances.whole)

    def score(index: int) -> float:
        return float(bank.scores(members[index].look).max())

    scores = np.array([*tolerances.scores, *each(score, others)], float)
    counted = ~outliers(scores, stage.recipe)
    counted[: len(kept)] = True
    odd = sorted(set(distinct) - set(compress(kept + others, counted)))
    return Selection(bank, tolerances, kept, odd, scores[counted].tolist())


def _trial(
    chosen: Selection, references: Sequence[Reference], network: Network, threshold: float
) -> tuple[int | None, int | None]:
    """The smallest faint spot that is caught, or else the smallest strong one.

    In pixels of the references, on a typical one that is left out.
    """
    bank, stage, recipe = chosen.bank, chosen.bank.stage, chosen.bank.recipe
    if stage.page and stage.page.only:
        return _trial_on(stage.page), None
    typical = int(np.argsort(chosen.tolerances.scores)[len(chosen.kept) // 2])
    with references[chosen.kept[typical]].opened() as scene:
        pixels = stage.prepare(scene).pixels
    if others := [member for i, member in enumerate(bank.members) if i != typical]:
        without = [one[typical] for one in chosen.tolerances.without]
        bank = replace(bank, members=others, tolerances=without)

    def heat(planted: Floats) -> Floats:
        maps = nearest(bank.distances(bank.look(planted, network)), recipe.measures)
        return np.asarray(np.sum(parts(maps, bank.tolerances, recipe), axis=0))

    top = max(1, round(recipe.tolerating.top * (math.prod(stage.size) / FINE_CELL**2)))
    spot = weakest_spot(pixels, heat, threshold, faint, top)
    blot = None if spot else weakest_spot(pixels, heat, threshold, strong, top)
    scale = math.sqrt(np.linalg.det(stage.to_references()))
    return spot and math.ceil(spot * scale), blot and math.ceil(blot * scale)


def _trial_on(page: Page) -> int | None:
    """The same for a picture that is compared as a baseline is; its top left corner will do."""
    old = np.ascontiguousarray(page.pixels[:_CORNER, :_CORNER])

    def heat(planted: Floats) -> Floats:
        return block_maxima(change_of(in_8_bits(planted), old, None, page.recipe).heat, FINE_CELL)

    return weakest_spot(old / np.float32(255), heat, PAGE_THRESHOLD, faint, 1)


def _too_few(findings: Findings, used: int, rate: float) -> str:
    less = [f"{findings.copies} are copies"] if findings.copies else []
    less += [f"{len(findings.set_aside)} set aside"] if findings.set_aside else []
    without = f" left ({', '.join(less)})" if less else ""
    return (
        f"with {plural(used, 'reference')}{without}, up to {100 * supported_rate(used):.3g}% "
        f"of clean images may fail. A false-alarm rate of {rate:g} needs {images_needed(rate)}."
    )
