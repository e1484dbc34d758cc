"""`detect`, on an array or on a file, and what it returns."""

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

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
from embnorm_cli.findings import detection
from embnorm_cli.image.scorer import Alone
from embnorm_cli.run.profile import read_profile
from embnorm_cli.scene import Scene
from embnorm_cli.scorer import Scorer
from embnorm_cli.settings import MAX_CONTACTS, OPTIONS, Settings
from embnorm_cli.subjects import provided
from embnorm_cli.support.arrays import Array
from embnorm_cli.support.machine import Resources

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from embnorm_cli.cells.traces import Traces

_INLINE_SIDE = 1200


@dataclass(frozen=True, eq=False)
class Detection(detection.Decided):
    """What `detect` found. The arrays have the image's height and width.

    heatmap : float32; NaN where a pixel was left out.
    mask : True where the heatmap is strictly above `threshold`. With `quantile="auto"`, only where
        that is part of what stands out.
    labels : 1 in the first of `regions`, 2 in the second and so on; 0 elsewhere.
    regions : the parts of the mask, strongest first. `pandas.DataFrame` takes the list.
    findings : for each of the first regions, which stand out or fail a gate, its number on the
        overlay. Regions that lie close together share the number of the strongest.
    score : the heatmap's maximum.
    settings : as in the command's JSON.
    traces : of a movie, the regions' traces; otherwise None.
    anomalous : the verdict under a model, a profile or a threshold; otherwise None.
    """

    traces: "Traces | None" = field(repr=False)
    anomalous: bool | None
    _scorer: Scorer = field(repr=False)
    _scene: Scene = field(repr=False)
    _drawn: Array | None = field(repr=False)

    @classmethod
    def _of(cls, found: detection.Detection, scorer: Scorer, scene: Scene) -> Self:
        """It keeps no open file, so that it can be pickled. So what needs a movie is made now."""
        known, traces_of = found.facts | vars(found), provided("traces", scene.sort)
        return cls(
            **{one.name: known[one.name] for one in fields(cls) if one.name in known},
            traces=traces_of and traces_of(scene, found),
            anomalous=None if scorer.settings.threshold is None else found.anomalous,
            _scorer=scorer,
            _scene=replace(scene, movie=None),
            _drawn=scorer.overlay(scene, found) if scene.movie else None,
        )

    @cached_property
    def contacts(self) -> list[dict[str, Any]]:
        """The heatmap's peaks, as in the command's JSON. `pandas.DataFrame` takes the list."""
        from embnorm_cli.findings.contacts import contacts_of

        gate = self._scorer.settings.threshold
        return contacts_of(self._scene, self.heatmap, most=MAX_CONTACTS, above=gate)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the overlay on `ax` or in a new figure."""
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots()[1]
        height, width = self.heatmap.shape
        ax.imshow(self._overlay(), extent=(-0.5, width - 0.5, height - 0.5, -0.5))
        ax.set_title(f"score {self.score:.4g}, mask above {self.threshold:.4g}")
        return ax

    def _repr_png_(self) -> bytes:
        from PIL import Image

        picture, file = Image.fromarray(self._overlay()), io.BytesIO()
        picture.thumbnail((_INLINE_SIDE, _INLINE_SIDE))
        picture.save(file, "PNG")
        return file.getvalue()

    def _overlay(self) -> Array:
        return self._scorer.overlay(self._scene, self) if self._drawn is None else self._drawn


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
        # A quantile lifts the stored threshold.
        stored = replace(gate.settings, threshold=None) if quantile else gate.settings
        scorer = gate.with_options(stored.with_values(settings.given()), mask)
    if min_flaw and scorer.settings.threshold is None:
        raise InputError("min_flaw applies to a verdict", "Add model, profile or threshold.")
    with warning_afterwards() as monitor, opened(image, scorer, monitor) as scene:
        resources = Resources(None if weights is None else Path(weights), threads, monitor)
        return Detection._of(scorer.detect(scene, resources), scorer, scene)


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


# Each setting among the parameters is described with the text of its flag.
_OWN = [name for name in signature(detect).parameters if name in OPTIONS and name != "stack"]
_TEXT = "\n    ".join(f"{n}\n        As {OPTIONS[n].flag}. {OPTIONS[n].help}" for n in _OWN)
detect.__doc__ = (detect.__doc__ or "").replace("{settings}", _TEXT)
