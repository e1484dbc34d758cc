"""Correct a model by what the user knows: false alarms, flaws, or the threshold itself.

The references alone set the scale of the scores, so a mark changes only those of like images.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from embnorm_cli.findings.threshold import DEFAULT_RATE, require_enough
from embnorm_cli.parts.fitting import fit_references, tried
from embnorm_cli.parts.gathering import Reference
from embnorm_cli.parts.model import Member, Model, picture_of
from embnorm_cli.parts.scorer import References
from embnorm_cli.parts.selection import room_in, spread_of
from embnorm_cli.parts.staging import admitting
from embnorm_cli.reports.record import Record
from embnorm_cli.support.arrays import Floats
from embnorm_cli.support.machine import Resources
from embnorm_cli.support.monitor import SILENT
from embnorm_cli.support.text import number

# Under so many references, the images marked false help to show how clean ones vary.
_FEW = 8
# An image marked false becomes an example from this share of the threshold on; at most so many do.
_CLOSE, _MOST_EXAMPLES = 0.8, 64
# A false alarm costs so many misses, and known flaws never raise their rate above the second.
_COST, _MOST_FALSE = 2, 0.15
# The logarithms of clean and of flawed scores are smoothed by these shares of the clean ones'
# deviation. Their `spread_of` spans 1.56 deviations, and one is taken to be at least 0.05.
_SMOOTH_CLEAN, _SMOOTH_FLAWED, _LEAST_DEVIATION = 0.25, 0.5, 0.05
_UNLEARNT = "Put several images of its kind among the clean ones, or ignore the spot."


class Sorted(NamedTuple):
    """cleared : the images whose findings were marked false."""

    clean: list[Reference]
    cleared: list[Reference]
    flawed: list[Reference]


class Taught(NamedTuple):
    """before : the model of the clean images alone.

    flaws : the `input`, the `score` and whether it is `caught`, for each known flaw. One that
        passes also has its `nearest` reference.
    changed : the `input` and the new `status` of the known images that `before` judges otherwise.
    """

    model: Model
    before: Model
    flaws: list[Record]
    changed: list[Record]


def taught(known: Sorted, reader: References, rate: float | None, resources: Resources) -> Taught:
    """Known flaws move the threshold, unless the user gave one or asked for a `rate`."""
    (clean, cleared, flawed), given = known, reader.settings.threshold
    monitor, quiet = resources.monitor, resources._replace(monitor=SILENT)
    if rate:  # Too few images for a rate that was asked for are an error, not a warning.
        require_enough(len(clean), rate)
    asked, few = None if given else rate or DEFAULT_RATE, bool(cleared) and len(clean) < _FEW
    fit = fit_references(clean + cleared if few else clean, reader, asked, resources, cleared)
    before = fit_references(clean, reader, asked, quiet).model if few else fit.model
    model = _knowing(_at(fit.model, given), cleared, quiet) if cleared else _at(fit.model, given)
    findings = model.findings._replace(images=len(clean + cleared), added=len(cleared))
    model = replace(model, findings=findings)
    scores = _scores(flawed, model, resources)
    if scores and not (given or rate):
        model = _at(model, lowered(model.threshold, model.clean_scores, scores))
        if model.threshold != fit.model.threshold:
            scores = _scores(flawed, model, resources)
    flaws: list[Record] = []
    for one, score in zip(flawed, scores, strict=True):
        flaws.append({"input": one.label, "score": score, "caught": score > model.threshold})
        if score <= model.threshold:
            flaws[-1]["nearest"] = _nearest(one, model, quiet)
            monitor.warn(
                f"{one.label}: this known flaw PASSES, as its score {number(score)} is not above "
                f"{number(model.threshold)}. The reference most like it is {flaws[-1]['nearest']}. "
                "Check that this one has no such flaw, or set a lower threshold."
            )
    scores, changed = [*_scores(cleared, model, resources), *scores], []
    same = not cleared and model.threshold == before.threshold
    earlier = scores if same else _scores(cleared + flawed, before, resources)
    for one, old, new in zip(cleared + flawed, earlier, scores, strict=True):
        fails = new > model.threshold
        if fails and one in cleared:
            monitor.warn(f"{one.label}: it is marked false, but still fails. {_UNLEARNT}")
        if fails != (old > before.threshold):
            changed.append({"input": one.label, "status": "anomalous" if fails else "ok"})
    changed.sort(key=lambda one: one["input"])
    return Taught(tried(fit._replace(model=model), monitor), before, flaws, changed)


def lowered(threshold: float, clean: Sequence[float], flawed: Sequence[float]) -> float:
    """The threshold, or a lower one if that catches more of the `flawed` scores at a fair cost.

    Flaws that fail say nothing against a threshold, so it is never raised.
    """
    if len(clean) < 2 or min(clean) <= 0:  # Then nothing shows what a lower one would cost.
        return threshold
    levels = np.geomspace(threshold, min(threshold, np.median(clean)), 200)
    false_alarms = _above(clean, levels, _SMOOTH_CLEAN * _deviation(clean))
    cost = _COST * false_alarms - _above(flawed, levels, _SMOOTH_FLAWED * _deviation(clean))
    cost[false_alarms > max(_MOST_FALSE, false_alarms[0])] = np.inf
    best = float(f"{levels[cost.argmin()]:.4g}")
    return best if any(best < score <= threshold for score in flawed) else threshold


def _above(scores: Sequence[float], levels: Floats, width: float) -> Floats:
    """The smoothed share of the scores above each level."""
    logs = np.log(np.maximum(scores, 1e-6)) - np.log(levels)[:, None]
    return np.asarray(ndtr(logs / width).mean(axis=1))


def _deviation(scores: Sequence[float]) -> float:
    return max(spread_of(scores) / 1.56, _LEAST_DEVIATION)


def _at(model: Model, threshold: float | None) -> Model:
    """With another threshold, and the false-alarm rate that the references suggest for that."""
    if threshold in (None, model.threshold):
        return model
    assert threshold
    clean, rate = model.clean_scores, model.findings.rate
    if rate:
        (share,) = _above(clean, np.array([threshold]), _SMOOTH_CLEAN * _deviation(clean))
        # A new image may be the highest of all, however the references fared.
        share = (share * len(clean) + 1) / (len(clean) + 1)
        rate = min(float(f"{max(share, rate) if threshold < model.threshold else share:.2g}"), 0.99)
    return replace(model, threshold=threshold, findings=model.findings._replace(rate=rate))


def _knowing(model: Model, cleared: Sequence[Reference], resources: Resources) -> Model:
    """With those as examples that fail or nearly do. If not all fit, the oddest come first."""
    stage = model.bank.stage
    for one in cleared:
        with one.opened() as scene:
            stage = admitting(stage, scene)
    model, scored = replace(model, bank=replace(model.bank, stage=stage)), []
    for one in cleared:
        with one.opened() as scene:
            staged, look, _, heatmap = model.compare(scene, resources)
        if (score := np.nanmax(heatmap)) > _CLOSE * model.threshold:
            scored.append((score, Member(one.name, look, picture_of(staged.pixels))))
    examples = [member for _, member in sorted(scored, key=lambda pair: -pair[0])]
    room = room_in(stage, [*model.bank.members, *examples]) - len(model.bank.members)
    return replace(model, bank=model.bank.knowing(examples[: np.clip(room, 0, _MOST_EXAMPLES)]))


def _scores(images: Sequence[Reference], model: Model, resources: Resources) -> list[float]:
    gate, scores = References.gate(model), list[float]()
    for one in images:
        resources.monitor.progress(len(scores), len(images))
        with one.opened() as scene:
            scores.append(gate.detect(scene, resources._replace(monitor=SILENT)).score)
    return scores


def _nearest(image: Reference, model: Model, resources: Resources) -> str:
    """The reference that explains a place of the image far better than the others do."""
    with image.opened() as scene:
        anywhere = model.compare(scene, resources).distances[0]
    lead = (np.median(anywhere, axis=0) - anywhere).max(axis=(1, 2))
    return model.bank.members[int(lead.argmax())].name
