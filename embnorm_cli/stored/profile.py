"""The profile: a gate's threshold with all that it depends on, as versioned JSON."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from embnorm_cli import __version__
from embnorm_cli.decision.gate import Scope
from embnorm_cli.errors import InputError
from embnorm_cli.presets import DEFAULTS
from embnorm_cli.readers.formats import HEAD_BYTES, unreadable
from embnorm_cli.settings import (
    Settings,
    parse_box,
    parse_indices,
    parse_nodata,
    parse_weight,
    spell_indices,
)
from embnorm_cli.support.arrays import Mask
from embnorm_cli.support.checks import require_choice, require_positive, require_whole

if TYPE_CHECKING:
    from embnorm_cli.scorers.references.model import Fitted

FORMAT, VERSION = "embnorm-profile", 2
# Each key of "settings", with its field of Settings. All of them can change a score.
_FIELDS = {
    "preset": "preset", "I": "eigenvectors", "weight": "weight", "patch_size": "patch_size",
    "stride": "stride", "k": "k", "self_tune": "self_tune", "neighbors": "neighbors",
    "seed": "seed", "stack": "stack", "channel": "channel", "ignore_boxes": "ignore_boxes",
    "window": "window", "nodata": "nodata", "despeckle": "despeckle",
    "ignore_water": "ignore_water", "dataset": "dataset",
}  # fmt: skip
_SINCE_VERSION_2 = {
    "window": None,
    "nodata": None,
    "despeckle": False,
    "ignore_water": False,
    "dataset": None,
}
_PRESETS_OF_VERSION_1 = ("image-v1", "movie-v1", "cube-v1", "paper")
_INNERMOST_LIST = re.compile(r"\[\s+([^][{]*?)\s+]")
_AGAIN = "Restore it, or run `embnorm calibrate` again."


@dataclass(frozen=True)
class Profile:
    """What `calibrate` wrote, with its `scope`, or what `fit` wrote, with its `model`.

    `settings` hold the threshold, and all that it depends on.
    """

    settings: Settings
    ignore: Mask | None
    scope: Scope | None = None
    model: "Fitted | None" = None
    scores: tuple[float, ...] = ()

    def require_same_scores(self, settings: Settings, ignore: Mask | None) -> None:
        """Refuse options, laid over the profile's own, that would change a score."""
        changed = [
            "--" + key.replace("_", "-").replace("boxes", "box")
            for key, name in _FIELDS.items()
            if getattr(settings, name) != getattr(self.settings, name)
        ]
        if ignore is not None and (self.ignore is None or not np.array_equal(ignore, self.ignore)):
            changed.append("--ignore")
        if changed and self.model:
            settings.require_no_method()
            raise InputError(
                f"{changed[0]} would change the scores that this model was fitted on. "
                "Leave it out, or give it to `embnorm fit`."
            )
        if changed:
            raise InputError(
                f"{changed[0]} would change the scores that this profile was calibrated on. "
                "Leave it out, or calibrate again with it."
            )


def write_profile(file: BinaryIO, profile: Profile, rate: float) -> None:
    """The JSON of a calibrated profile, with each list of numbers on one line."""
    settings, scope = profile.settings, profile.scope
    assert scope
    stored = {key: getattr(settings, name) for key, name in _FIELDS.items()}
    stored["I"] = settings.eigenvectors and spell_indices(settings.eigenvectors)
    stored["weight"] = settings.weight and str(settings.weight)
    images = {"kind": scope.kind, "channels": scope.channels, "area": scope.area}
    # What version 1 can hold is written as version 1, which every release reads.
    first = settings.preset in _PRESETS_OF_VERSION_1 and _SINCE_VERSION_2.items() <= stored.items()
    if first:
        stored = {key: value for key, value in stored.items() if key not in _SINCE_VERSION_2}
    document = {
        "format": FORMAT,
        "version": 1 if first else VERSION,
        "threshold": settings.threshold,
        "settings": stored,
        "ignore_mask": None if profile.ignore is None else _to_runs(profile.ignore),
        "images": images if first else images | {"fill": scope.fill},
        "calibration": {
            "embnorm": __version__,
            "false_alarm_rate": rate,
            "scores": sorted(profile.scores),
        },
    }
    text = json.dumps(document, indent=2, allow_nan=False)
    text = _INNERMOST_LIST.sub(lambda found: f"[{' '.join(found[1].split())}]", text)
    file.write(f"{text}\n".encode())


def read_profile(path: Path) -> Profile:
    """Read either kind of file, told apart by its content."""
    try:
        # A pipe can be read only once, and cannot hold a model.
        head = b""
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(HEAD_BYTES)
    except OSError as error:
        raise unreadable(error) from None
    if head.startswith(b"version https://git-lfs"):
        raise InputError("this is a Git LFS pointer, not the profile. Run `git lfs pull`.")
    if head.startswith(b"PK"):
        from embnorm_cli.stored.model import read_model

        return profile_of(*read_model(path))
    return _read_json(path)


def profile_of(model: "Fitted", reading: Settings) -> Profile:
    """The gate of a model, whose images are read with the settings `reading`."""
    return Profile(
        replace(reading, threshold=model.threshold), model.bank.stage.ignore, model=model
    )


def _read_json(path: Path) -> Profile:
    """In UTF-8 or UTF-16, with or without a byte order mark."""
    try:
        document = json.loads(
            path.read_bytes(), object_pairs_hook=_without_repeats, parse_float=_number
        )
    except OSError as error:
        raise unreadable(error) from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"the profile is damaged: it is not valid JSON ({error}), nor a model. Restore it, "
            "or run `embnorm calibrate` or `embnorm fit` again."
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(
            "this is not an embnorm profile. Make one with `embnorm calibrate` or `embnorm fit`."
        )
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"the profile has version {version}, and this embnorm reads up to {VERSION}. "
            "Upgrade embnorm."
        )
    try:
        return _parse(document)
    except KeyError as error:
        raise InputError(f"the profile is damaged: {error} is missing. {_AGAIN}") from None
    except (TypeError, ValueError, OverflowError, MemoryError) as error:
        cause = str(error).partition(". Use ")[0].removeprefix("--")
        raise InputError(f"the profile is damaged: {cause}. {_AGAIN}") from None


def _parse(document: dict[str, Any]) -> Profile:
    require_whole("version", document["version"], 1)
    require_positive("threshold", document["threshold"])
    stored, images, runs = document["settings"], document["images"], document["ignore_mask"]
    if document["version"] == 1:
        stored, images = _SINCE_VERSION_2 | stored, images | {"fill": 0}
    if not 0 <= images["fill"] <= 1:
        raise ValueError("fill is no share")
    if unknown := set(stored) - set(_FIELDS):
        raise ValueError(f"the setting {min(unknown)!r} is unknown")
    fields = {name: stored[key] for key, name in _FIELDS.items()}
    parsers: dict[str, Callable[[Any], Any]] = {
        "eigenvectors": parse_indices,
        "weight": parse_weight,
        "nodata": parse_nodata,
    }
    fields |= {
        name: parse(fields[name]) for name, parse in parsers.items() if fields[name] is not None
    }
    fields["ignore_boxes"] = tuple(map(parse_box, fields["ignore_boxes"]))
    if fields["preset"] is None or fields["eigenvectors"] is None:
        raise ValueError("it names no preset or no I")
    least, most = images["area"]
    require_choice("kind", images["kind"], tuple(DEFAULTS))
    require_whole("channels", images["channels"], 1)
    require_whole("area", least, 1, most=2**53)
    require_whole("area", most, least, most=2**53)
    return Profile(
        Settings(**fields, threshold=float(document["threshold"])),
        None if runs is None else _from_runs(runs),
        Scope(images["kind"], images["channels"], (least, most), images["fill"]),
        scores=_scores(document),
    )


def _scores(document: dict[str, Any]) -> tuple[float, ...]:
    """The clean images'. They are only shown, so a profile may lack them."""
    with suppress(KeyError, TypeError):
        return tuple(score for score in document["calibration"]["scores"] if 0 < score < 1e300)
    return ()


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
