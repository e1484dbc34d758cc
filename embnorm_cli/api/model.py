"""A model of clean images: fitting it, saving it and loading it."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from embnorm_cli.api.inputs import Where, opened, public, require_options, warning_afterwards
from embnorm_cli.errors import InputError, naming
from embnorm_cli.files.atomic import write_files
from embnorm_cli.findings.threshold import require_rate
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
    threshold: float | None = None,
    bad: Iterable[ArrayLike | Where] = (),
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
    threshold
        Store this threshold, and choose none.
    bad
        Flawed images. If some would pass, the threshold is lowered as far as the clean ones
        allow, unless it or the rate is given. One that still passes gets a warning.
    preset
        The method: "reference-v2".
    stack, channel, nodata, despeckle, ignore, ignore_boxes, weights, threads
        As for `detect`. The model keeps all but the last two.
    """
    given = dict(locals())

    from embnorm_cli.parts.choosing import unfitted
    from embnorm_cli.parts.gathering import Reference
    from embnorm_cli.parts.teaching import Sorted, taught

    require_options(stack, threads)
    require_rate(false_alarm_rate, threshold)
    settings = Settings().updated(given)
    reader = unfitted(settings, None)

    def listed(name: str, given: Iterable[ArrayLike | Where]) -> list[Reference]:
        if isinstance(given, np.ndarray) and given.ndim == 3 and given.shape[2] <= MOST_CHANNELS:
            raise InputError("fit takes a list of images, and this is one image", "Pass [image].")
        if isinstance(given, str | os.PathLike):
            way_out = "Pass [path], or folder.glob()."
            raise InputError("fit takes a list, and this is one path", way_out)
        return [reference(f"{name}[{number}]", image) for number, image in enumerate(given)]

    def reference(name: str, image: ArrayLike | Where) -> Reference:
        def load() -> Scene:
            with opened(image, reader, SILENT) as scene:
                return scene

        name = Path(image).name if isinstance(image, str | os.PathLike) else name
        return Reference(name, name, load)

    known = Sorted(listed("images", images), [], listed("bad", bad))
    if not known.clean:
        raise InputError("there are no images to fit", "Pass at least one.")
    fitter = replace(reader, ignore=None if ignore is None else np.array(ignore, bool))
    with warning_afterwards() as monitor:
        resources = Resources(None if weights is None else Path(weights), threads, monitor)
        rate = false_alarm_rate and float(false_alarm_rate)
        return Model(taught(known, fitter, rate, resources).model)
