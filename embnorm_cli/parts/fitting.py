"""From clean images to a model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from embnorm_cli.findings.threshold import images_needed, supported_rate
from embnorm_cli.parts.gathering import Reference, gather
from embnorm_cli.parts.model import Findings, Model, load_network
from embnorm_cli.parts.scorer import References
from embnorm_cli.parts.selection import (
    covered_rate,
    distinct_among,
    select,
    threshold_for,
    variants_in,
)
from embnorm_cli.parts.staging import stage_for
from embnorm_cli.parts.trial import trial
from embnorm_cli.screenshots.scorer import THRESHOLD as PAGE_THRESHOLD
from embnorm_cli.support.arrays import spaced
from embnorm_cli.support.machine import Resources, usable_cores, workers
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.text import plural

_MOST_LISTED = 500
_STRANGER = (
    "it stands far out from the other references, so it may be flawed and was set aside. Images "
    "like it will fail. If it is clean, add more of its kind."
)


class Fit(NamedTuple):
    """trial : for a threshold, the smallest faint spot that is caught, or else strong one."""

    model: Model
    trial: Callable[[float], tuple[int | None, int | None]]


def fit_references(
    references: Sequence[Reference],
    reader: References,
    rate: float | None,
    resources: Resources,
    cleared: Sequence[Reference] = (),
) -> Fit:
    """Without a `rate`, the model is to give scores alone.

    cleared : images that the user has looked at. Room is left for them, and none is called odd.
    """
    recipe, reading, monitor = reader.recipe, reader.settings, resources.monitor
    # Images run side by side, each on one thread.
    network = load_network(recipe, resources._replace(threads=1))
    # With BLAS on one thread, the model does not depend on how many threads share the work.
    with threadpool_limits(1, "blas"), workers(usable_cores(resources.threads)) as each:
        stage = stage_for(references, recipe, reader.ignore, reading.ignore_boxes, monitor)
        gathered = gather(references, stage, network, each, monitor)
        distinct = distinct_among(gathered.members)
        chosen = select(gathered, distinct, each, len(cleared))
        scores = sorted(chosen.scores)
        threshold = threshold_for(scores, rate)
        variants = variants_in(chosen, gathered.members, threshold, each)
    bank = chosen.bank.knowing([gathered.members[i] for i in variants])
    odd = [references[i] for i in chosen.odd if i not in variants and references[i] not in cleared]
    for one in odd:
        monitor.warn(f"{one.label}: {_STRANGER}")
    if variants:
        monitor.note(
            f"{', '.join(references[i].label for i in variants)} differ from the other references "
            "in the same way, and count as a variant. If that is a flaw, fit again without them."
        )
    scored = zip((references[i] for i in chosen.kept), chosen.tolerances.scores, strict=True)
    high = [one.label for one, score in scored if score > threshold and one not in cleared]
    if rate is not None and high:
        monitor.note(
            f"{', '.join(high)} would fail as a new image. A clean one does so now and then. "
            "If it has a flaw, fit again without it."
        )
    heights, widths, types, steps = (set(one) for one in zip(*gathered.forms, strict=True))
    findings = Findings(
        images=len(references),
        copies=len(references) - len(distinct),
        set_aside=[one.name for one in odd[:_MOST_LISTED]],
        rate=covered_rate(len(scores), rate) if scores[1:] else None,
        scores=spaced(scores, _MOST_LISTED),
        weakest_spot=None,
        jpeg_step=max(steps),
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
    elif rate is not None and (findings.rate or 0) > rate:
        monitor.warn(_too_few(findings, len(scores), rate))
    one_size = len(heights) == len(widths) == 1
    model = Model(bank, reading.for_reading(), threshold, one_size, sorted(types), findings)
    return Fit(model, partial(trial, chosen, references, network))


def tried(fit: Fit, monitor: Monitor) -> Model:
    """The model, with the smallest spot that its gate catches."""
    with threadpool_limits(1, "blas"):
        spot, blot = fit.trial(fit.model.threshold)
    if not (spot or blot):
        monitor.warn(
            "this gate may catch nothing: a large spot of the opposite colour passed it. "
            "Check that the references show one product, and that none is blank or flawed."
        )
    findings = fit.model.findings._replace(weakest_spot=spot, weakest_blot=blot)
    return replace(fit.model, findings=findings)


def _too_few(findings: Findings, used: int, rate: float) -> str:
    less = [f"{findings.copies} are copies"] if findings.copies else []
    less += [f"{len(findings.set_aside)} set aside"] if findings.set_aside else []
    without = f" left ({', '.join(less)})" if less else ""
    return (
        f"with {plural(used, 'reference')}{without}, up to {100 * supported_rate(used):.3g}% "
        f"of clean images may fail. A false-alarm rate of {rate:g} needs {images_needed(rate)}."
    )
