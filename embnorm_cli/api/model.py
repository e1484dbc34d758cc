"""A model of clean images: fitting it, saving it and loading it."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from embnorm_cli.api.inputs import Where, opened, require_options, warning_afterwards
from embnorm_cli.decision.gate import DEFAULT_RATE, require_enough
from embnorm_cli.errors import InputError
from embnorm_cli.jobs.job import Request
from embnorm_cli.scene import MOST_CHANNELS, Scene
from embnorm_cli.settings import (
    Settings,
    parse_box,
    parse_nodata,
)
from embnorm_cli.stored.atomic import write_files
from embnorm_cli.support.checks import require_share
from embnorm_cli.support.machine import usable_cores
from embnorm_cli.support.monitor import SILENT
from embnorm_cli.support.spelling import naming_parameters

if TYPE_CHECKING:
    from embnorm_cli.scorers.references.model import Fitted


class Model:
    """What `fit` has learnt from clean images. Its file is that of `embnorm fit`."""

    def __init__(self, fitted: "Fitted", reading: Settings) -> None:
        self._fitted, self._reading = fitted, reading

    @property
    def threshold(self) -> float:
        """An image whose score is above it is anomalous."""
        return self._fitted.threshold

    def save(self, path: Where) -> None:
        """Write the model, whole or not at all."""
        from embnorm_cli.stored.model import write_model

        write_files({Path(path): lambda file: write_model(file, self._fitted, self._reading)})

    @classmethod
    def load(cls, path: Where) -> "Model":
        """Read what `save` or `embnorm fit` wrote."""
        from embnorm_cli.stored.model import read_model

        try:
            return cls(*read_model(Path(path)))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def __repr__(self) -> str:
        return f"<Model of {self._fitted.findings.images} images, threshold {self.threshold:g}>"


@naming_parameters
def fit(
    images: Iterable[ArrayLike | Where],
    *,
    false_alarm_rate: float | None = None,
    stack: str | None = None,
    channel: int | None = None,
    nodata: float | None = None,
    despeckle: bool = False,
    ignore: ArrayLike | None = None,
    ignore_boxes: Iterable[Sequence[int]] = (),
    weights: Where | None = None,
    threads: int | None = None,
) -> Model:
    """Learn what clean images look like, for `detect(image, model=...)`.

    The first call downloads a network's weights. An odd image among the clean ones is set
    aside, with a warning.

    Parameters
    ----------
    images
        Arrays or files of one part or one screen, all clean; about 20 are enough.
    false_alarm_rate
        The share of new clean images that may fail. By default 0.05, or with a warning the
        lowest rate that fewer images support.
    stack, channel, nodata, despeckle, ignore, ignore_boxes, weights, threads
        As for `detect`. The model keeps all but the last two.
    """
    from embnorm_cli.scorers.references.fitting import fit_references
    from embnorm_cli.scorers.references.gathering import Reference
    from embnorm_cli.scorers.references.model import load_network

    require_options(stack, threads)
    reading = Settings(
        stack=stack,
        channel=channel,
        nodata=None if nodata is None else parse_nodata(nodata),
        despeckle=despeckle,
        ignore_boxes=tuple(map(parse_box, ignore_boxes)),
    )
    if isinstance(images, np.ndarray) and images.ndim == 3 and images.shape[2] <= MOST_CHANNELS:
        raise InputError("fit takes a list of images, and this is one image. Pass [image].")
    reading.require_no_method()

    if isinstance(images, str | os.PathLike):
        raise InputError("fit takes a list, and this is one path. Pass [path], or folder.glob().")

    def reference(number: int, image: ArrayLike | Where) -> Reference:
        def load() -> Scene:
            with opened(image, Request(reading), SILENT, compared=True) as (scene, _):
                return scene

        name = Path(image).name if isinstance(image, str | os.PathLike) else f"images[{number}]"
        return Reference(name, name, load)

    references = [reference(*numbered) for numbered in enumerate(images)]
    if not references:
        raise InputError("there are no images to fit. Pass at least one.")
    if false_alarm_rate is not None:
        require_share("false_alarm_rate", false_alarm_rate, example=DEFAULT_RATE)
        require_enough(len(references), false_alarm_rate)
    with warning_afterwards() as monitor:
        fitted = fit_references(
            references,
            load_network(None if weights is None else Path(weights), 1, monitor),
            ignore=None if ignore is None else np.array(ignore, bool),
            boxes=reading.ignore_boxes,
            rate=float(false_alarm_rate or DEFAULT_RATE),
            threads=usable_cores(threads),
            monitor=monitor,
        )
    return Model(fitted, reading)
