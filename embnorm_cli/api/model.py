"""A model of clean images: fitting it, saving it and loading it."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from embnorm_cli.api.inputs import Where, opened, public, require_options, warning_afterwards
from embnorm_cli.errors import InputError, naming
from embnorm_cli.files.atomic import write_files
from embnorm_cli.findings.threshold import DEFAULT_RATE, require_enough
from embnorm_cli.options import require_share
from embnorm_cli.scene import MOST_CHANNELS, Scene
from embnorm_cli.settings import Settings
from embnorm_cli.support.machine import Resources
from embnorm_cli.support.monitor import SILENT

if TYPE_CHECKING:
    from embnorm_cli.parts import model as references


class Model:
    """What `fit` has learnt from clean images. Its file is that of `embnorm fit`."""

    def __init__(self, model: "references.Model") -> None:
        self._model = model

    @property
    def threshold(self) -> float:
        """An image whose score is above it is anomalous."""
        return self._model.threshold

    def save(self, path: Where) -> None:
        """Write the model, whole or not at all."""
        from embnorm_cli.parts.model_file import write_model

        write_files({Path(path): lambda file: write_model(file, self._model)})

    @classmethod
    def load(cls, path: Where) -> "Model":
        """Read what `save` or `embnorm fit` wrote."""
        from embnorm_cli.parts.model_file import read_model

        try:
            with naming({}):
                return cls(read_model(Path(path))[0])
        except InputError as error:
            raise error.about(path) from None

    def __repr__(self) -> str:
        return f"<Model of {self._model.findings.images} images, threshold {self.threshold:g}>"


@public
def fit(
    images: Iterable[ArrayLike | Where],
    *,
    false_alarm_rate: float | None = None,
    preset: str | None = None,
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
    preset
        The method: "reference-v2".
    stack, channel, nodata, despeckle, ignore, ignore_boxes, weights, threads
        As for `detect`. The model keeps all but the last two.
    """
    given = dict(locals())

    from embnorm_cli.parts.choosing import unfitted
    from embnorm_cli.parts.fitting import fit_references
    from embnorm_cli.parts.gathering import Reference

    require_options(stack, threads)
    settings = Settings().updated(given)
    reader = unfitted(settings, None)
    if isinstance(images, np.ndarray) and images.ndim == 3 and images.shape[2] <= MOST_CHANNELS:
        raise InputError("fit takes a list of images, and this is one image", "Pass [image].")
    if isinstance(images, str | os.PathLike):
        raise InputError("fit takes a list, and this is one path", "Pass [path], or folder.glob().")

    def reference(number: int, image: ArrayLike | Where) -> Reference:
        def load() -> Scene:
            with opened(image, reader, SILENT) as scene:
                return scene

        name = Path(image).name if isinstance(image, str | os.PathLike) else f"images[{number}]"
        return Reference(name, name, load)

    references = [reference(*numbered) for numbered in enumerate(images)]
    if not references:
        raise InputError("there are no images to fit", "Pass at least one.")
    if false_alarm_rate is not None:
        require_share("--false-alarm-rate", false_alarm_rate, example=DEFAULT_RATE)
        require_enough(len(references), false_alarm_rate)
    with warning_afterwards() as monitor:
        model = fit_references(
            references,
            reader.recipe,
            reading=settings,
            ignore=None if ignore is None else np.array(ignore, bool),
            rate=float(false_alarm_rate or DEFAULT_RATE),
            resources=Resources(None if weights is None else Path(weights), threads, monitor),
        )
    return Model(model)
