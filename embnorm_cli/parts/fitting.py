"""From clean images to a model: which to keep, which to set aside, and the threshold."""

from collections.abc import Sequence
from dataclasses import replace

from threadpoolctl import threadpool_limits

from embnorm_cli.findings.threshold import images_needed, supported_rate
from embnorm_cli.parts.gathering import Reference, gather
from embnorm_cli.parts.model import Findings, Model, load_network
from embnorm_cli.parts.recipe import Recipe
from embnorm_cli.parts.selection import (
    covered_rate,
    distinct_among,
    examples_for,
    room_in,
    select,
    threshold_for,
)
from embnorm_cli.parts.sharpness import trial
from embnorm_cli.parts.staging import admitting, stage_for
from embnorm_cli.screenshots.scorer import THRESHOLD as PAGE_THRESHOLD
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Mask, spaced
from embnorm_cli.support.machine import Resources, usable_cores, workers
from embnorm_cli.support.text import plural

_MOST_LISTED = 500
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
        distinct = distinct_among(gathered.members)
        chosen = select(gathered, distinct, each, len(cleared))
        scores = sorted(chosen.scores)
        covered, threshold = covered_rate(len(scores), rate), threshold_for(scores, rate)
        spot, blot = trial(chosen, references, network, threshold) if rate else (None, None)
        examples = examples_for(chosen, gathered.members, sure, threshold, room_in(gathered), each)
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


def _too_few(findings: Findings, used: int, rate: float) -> str:
    less = [f"{findings.copies} are copies"] if findings.copies else []
    less += [f"{len(findings.set_aside)} set aside"] if findings.set_aside else []
    without = f" left ({', '.join(less)})" if less else ""
    return (
        f"with {plural(used, 'reference')}{without}, up to {100 * supported_rate(used):.3g}% "
        f"of clean images may fail. A false-alarm rate of {rate:g} needs {images_needed(rate)}."
    )
