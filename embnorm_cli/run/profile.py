"""The profile: a gate's threshold from clean images, and all it depends on, as versioned JSON."""

import hashlib
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from statistics import median, median_low
from typing import Any, BinaryIO, get_args

import numpy as np

from embnorm_cli import __version__
from embnorm_cli.errors import InputError, naming
from embnorm_cli.files.signatures import head_of, unreadable
from embnorm_cli.findings.threshold import Scope, conformal_threshold, odd_ones, scope_of
from embnorm_cli.image.scorer import Alone
from embnorm_cli.options import parse_indices, require_choice, require_positive, require_whole
from embnorm_cli.reports.record import Record
from embnorm_cli.reports.wording import title
from embnorm_cli.run.job import Job
from embnorm_cli.scorer import Scorer
from embnorm_cli.settings import SCORING, Settings
from embnorm_cli.subjects import provided
from embnorm_cli.support.arrays import Mask
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.terms import Kind
from embnorm_cli.support.text import number

# Clean textures score under so many times the heat that is warm, and parts and pages far over.
_OWN_CONTENT = 5
FORMAT, VERSION = "embnorm-profile", 3
# From this version on, `fill` is all that the clean images lacked, blank blocks included.
_BLOCKS_SINCE = 3
_ALWAYS_NAMED = ("preset", "eigenvectors")
_INNERMOST_LIST = re.compile(r"\[\s+([^][{]*?)\s+]")
_AGAIN = "Restore it, or run `embnorm calibrate` again."


def with_one_value(jobs: Sequence[Job], records: Sequence[Record]) -> list[Job]:
    """The jobs to run again, if any.

    A movie's |I| follows its size, and a sweep is told by its looks. A profile has one of each.
    """
    counts, sweeps = ([record["settings"][key] for record in records] for key in ("I", "sweep"))
    scorer, settings = jobs[0].scorer, jobs[0].scorer.settings
    if len(set(counts)) > 1:
        settings = replace(settings, eigenvectors=range(median_low(counts)))
    if set(sweeps) == {"yes", "no"}:
        settings = replace(settings, sweep=median_low(filter(None, sweeps)))
    if settings == scorer.settings:
        return []
    return [replace(job, scorer=replace(scorer, settings=settings)) for job in jobs]


def sort_out(records: Sequence[Record], monitor: Monitor) -> tuple[list[Record], list[Record]]:
    """Those that count as clean, and those that are set aside."""
    odd = odd_ones(*([record[key] for record in records] for key in ("score", "fill")))
    for record in (records[i] for i in odd):
        fill = f" and {100 * record['fill']:.2g}% of fill" if record["fill"] else ""
        monitor.warn(
            f"{title(record)}: set aside, as with a score of {number(record['score'])}{fill} it "
            "is far from the other clean images. Images like it will fail."
        )
    return [one for i, one in enumerate(records) if i not in odd], [records[i] for i in odd]


def calibrated(scorer: Alone, clean: Sequence[Record], rate: float, monitor: Monitor) -> Alone:
    """The scorer with a threshold, and with what its images chose written out."""
    scores, used = [record["score"] for record in clean], clean[0]["settings"]
    scope = scope_of({title(record): record for record in clean})
    threshold, scale = conformal_threshold(scores, rate), scorer.scale(scope.kind)
    if scope.kind == "image" and scale.fixed and median(scores) > _OWN_CONTENT * scale.warm:
        monitor.warn(
            "these clean images hold rare things of their own, such as a rim or a logo, and "
            f"those set the threshold: the usual score is {number(median(scores))}. A flaw "
            "beside them may pass. `embnorm fit` compares with the clean images themselves."
        )
    written = {"preset": used["preset"], "eigenvectors": parse_indices(used["I"])}
    # Or a dark flaw down the middle could make an image a sweep, and pass as its water.
    written["sweep"] = used["sweep"]
    settings = scorer.settings.with_values(written | {"threshold": threshold})
    return replace(scorer, settings=settings, scope=scope, calibration=tuple(scores))


def write_profile(file: BinaryIO, profile: Alone, rate: float) -> None:
    """The JSON of a calibrated scorer, with each list of numbers on one line."""
    settings, scope = profile.settings, profile.scope
    assert scope
    document = {
        "format": FORMAT,
        "version": VERSION,
        "threshold": settings.threshold,
        "settings": settings.stored(SCORING),
        "ignore_mask": None if profile.ignore is None else _to_runs(profile.ignore),
        "images": {key: getattr(scope, key) for key in ("kind", "channels", "area", "fill")},
        "calibration": {
            "embnorm": __version__,
            "false_alarm_rate": rate,
            "scores": sorted(profile.calibration),
        },
    }
    text = json.dumps(document, indent=2, allow_nan=False)
    text = _INNERMOST_LIST.sub(lambda found: f"[{' '.join(found[1].split())}]", text)
    file.write(f"{text}\n".encode())


def read_profile(path: Path, limit: float | None = None) -> Scorer:
    """The gate in a profile or a model, which are told apart by their content."""
    head = head_of(path)  # Empty for a pipe, which can be read only once, and holds no model.
    if head.startswith(b"version https://git-lfs"):
        raise InputError("this is a Git LFS pointer, not the profile", "Run `git lfs pull`.")
    if head.startswith(b"PK"):
        gate: Scorer = provided("gate", "model")(path, limit)
        return gate
    # In UTF-8 or UTF-16, with or without a byte order mark.
    try:
        content = path.read_bytes()
        document = json.loads(content, object_pairs_hook=_without_repeats, parse_float=_number)
    except OSError as error:
        raise unreadable(error) from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"the profile is damaged: it is not valid JSON ({error}), nor a model",
            "Restore it, or run `embnorm calibrate` or `embnorm fit` again.",
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(
            "this is not an embnorm profile", "Make one with `embnorm calibrate` or `embnorm fit`."
        )
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"the profile has version {version}, and this embnorm reads up to {VERSION}",
            "Upgrade embnorm.",
        )
    try:
        with naming({option.flag: option.key for option in SCORING.values()}):
            return replace(_parse(document), digest=hashlib.sha256(content).hexdigest())
    except KeyError as error:
        raise InputError(f"the profile is damaged: {error} is missing", _AGAIN) from None
    except (TypeError, ValueError, OverflowError, MemoryError) as error:
        cause = error.cause if isinstance(error, InputError) else error
        raise InputError(f"the profile is damaged: {cause}", _AGAIN) from None


def _parse(document: dict[str, Any]) -> Alone:
    require_whole("version", document["version"], 1)
    require_positive("threshold", document["threshold"])
    stored, images, runs = document["settings"], document["images"], document["ignore_mask"]
    # An older profile means the default by saying nothing.
    stored = {o.key: o.default for o in SCORING.values() if o.since > document["version"]} | stored
    if document["version"] == 1:
        images = images | {"fill": 0}
    if not 0 <= images["fill"] <= 1:
        raise ValueError("fill is no share")
    if unknown := set(stored) - {option.key for option in SCORING.values()}:
        raise ValueError(f"the setting {min(unknown)!r} is unknown")
    given = {name: stored[option.key] for name, option in SCORING.items()}
    for name, value in given.items():
        if value is None and (SCORING[name].default is not None or name in _ALWAYS_NAMED):
            raise ValueError(f"it names no {SCORING[name].key}")
    least, most = images["area"]
    require_choice("kind", images["kind"], get_args(Kind))
    require_whole("channels", images["channels"], 1)
    require_whole("area", least, 1, most=2**53)
    require_whole("area", most, least, most=2**53)
    scores: tuple[float, ...] = ()
    with suppress(KeyError, TypeError):  # They are only shown, so a profile may lack them.
        scores = tuple(score for score in document["calibration"]["scores"] if 0 < score < 1e300)
    return Alone(
        Settings(threshold=float(document["threshold"])).updated(given),
        None if runs is None else _from_runs(runs),
        judges=True,
        scope=Scope(images["kind"], images["channels"], (least, most), images["fill"]),
        calibration=scores,
        knows_blocks=document["version"] >= _BLOCKS_SINCE,
    )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # A badly resolved merge can leave two thresholds.
    if len(dict(pairs)) < len(pairs):
        raise ValueError("a key occurs twice")
    return dict(pairs)


def _number(text: str) -> float:
    # Some tools write every number with a point.
    return int(value) if (value := float(text)).is_integer() else value


def _to_runs(mask: Mask) -> dict[str, Any]:
    """Row by row, the lengths of runs of kept and of ignored pixels in turn, kept first."""
    changes = np.flatnonzero(np.diff(mask.ravel(), prepend=False))
    runs = np.diff(changes, prepend=0, append=mask.size)
    return {"height": mask.shape[0], "width": mask.shape[1], "runs": runs.tolist()}


def _from_runs(stored: dict[str, Any]) -> Mask:
    height, width, runs = stored["height"], stored["width"], stored["runs"]
    for value in (height, width, *runs):
        require_whole("a number in ignore_mask", value, 0)
    if sum(runs) != height * width:
        raise ValueError("the runs of ignore_mask do not fill its size")
    return np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape(height, width)
