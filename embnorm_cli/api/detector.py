"""`detect`, on an array or on a file."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from inspect import signature
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from embnorm_cli.api.detection import Detection, detection_of
from embnorm_cli.api.inputs import (
    Indices,
    Where,
    opened,
    public,
    require_options,
    warning_afterwards,
)
from embnorm_cli.api.model import Model
from embnorm_cli.errors import InputError
from embnorm_cli.image.scorer import Alone
from embnorm_cli.run.profile import read_profile
from embnorm_cli.scorer import Scorer
from embnorm_cli.settings import OPTIONS, Settings
from embnorm_cli.support.machine import Resources


@public
def detect(
    image: ArrayLike | Where,
    *,
    eigenvectors: Indices | None = None,
    preset: str | None = None,
    weight: str | None = None,
    quantile: float | str | None = None,
    threshold: float | None = None,
    patch_size: int | None = None,
    stride: int | None = None,
    k: int | None = None,
    self_tune: int | None = None,
    neighbors: str = "auto",
    seed: int = 0,
    window: int | None = None,
    sweep: str | None = None,
    stack: str | None = None,
    channel: int | None = None,
    dataset: str | None = None,
    nodata: float | str | None = None,
    despeckle: bool = False,
    ignore_water: bool = False,
    ignore: ArrayLike | None = None,
    ignore_boxes: Iterable[Sequence[int]] = (),
    min_area: int = 1,
    max_regions: int | None = None,
    min_flaw: int | None = None,
    model: Model | None = None,
    profile: Where | None = None,
    weights: Where | None = None,
    threads: int | None = None,
) -> Detection:
    """Find what does not belong in `image`.

    Parameters
    ----------
    image : (rows, columns) or (rows, columns, channels)
        Any numeric type. NaN, infinite and masked pixels are left out. Or the path of a
        file that the command reads.
    stack
        "traces" for a movie (frames, rows, columns), "bands" for a cube.
    ignore : (rows, columns)
        True where a pixel is to be left out.
    model
        Compare with the clean images of `fit`, not with the image itself. The mask is cut
        at the model's threshold, unless `threshold` or `quantile` is given.
    profile
        The file that `embnorm calibrate` or `embnorm fit` wrote, to cut the mask likewise.
    weights
        The network's weights, in place of a download.
    threads
        Use at most this many. By default, as many as there are cores.

    Other Parameters
    ----------------
    {settings}

    Returns
    -------
    Detection
        The heatmap, the mask and its regions.

    Raises
    ------
    InputError
        If the image or an option cannot be used.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(size=(96, 96))
    >>> image[40:46, 60:66] += 6
    >>> strongest = detect(image).regions[0]
    >>> abs(strongest.row - 43) <= 4 and abs(strongest.col - 63) <= 4
    True
    """
    given = dict(locals())
    require_options(stack, threads)
    settings = Settings().updated(given)
    mask = None if ignore is None else np.asarray(ignore, bool)
    scorer: Scorer = Alone(settings, mask)
    if gate := _gate(model, profile):
        scorer = gate.with_options(_over(gate.settings, settings), mask)
    if min_flaw and scorer.settings.threshold is None:
        raise InputError("min_flaw applies to a verdict", "Add model, profile or threshold.")
    with warning_afterwards() as monitor, opened(image, scorer, monitor) as scene:
        resources = Resources(None if weights is None else Path(weights), threads, monitor)
        return detection_of(scorer.detect(scene, resources), scorer, scene)


def _gate(model: Model | None, path: Where | None) -> Scorer | None:
    if model is not None:
        from embnorm_cli.parts.scorer import References

        if path is not None or not isinstance(model, Model):
            raise InputError(
                "model must come from fit or Model.load, and cannot be given with profile",
                "Give one of them.",
                option="--profile",
            )
        return References.gate(model._model)
    try:
        return None if path is None else read_profile(Path(path))
    except InputError as error:
        raise error.about(path) from None


def _over(stored: Settings, asked: Settings) -> Settings:
    """The stored settings, with those that were asked for. A quantile lifts the threshold."""
    base = replace(stored, threshold=None) if asked.quantile else stored
    return base.with_values(asked.given())


def _settings_text() -> str:
    """Each setting among the parameters, with the text of its flag."""
    own = (name for name in signature(detect).parameters if name in OPTIONS and name != "stack")
    return "\n    ".join(f"{n}\n        As {OPTIONS[n].flag}. {OPTIONS[n].help}" for n in own)


detect.__doc__ = (detect.__doc__ or "").replace("{settings}", _settings_text())
