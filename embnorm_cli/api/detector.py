"""`detect`, on an array or on a file."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from embnorm_cli.api.detection import Detection, detection_of
from embnorm_cli.api.inputs import Indices, Where, opened, require_options, warning_afterwards
from embnorm_cli.api.model import Model
from embnorm_cli.errors import InputError
from embnorm_cli.scorers.alone.scorer import Alone
from embnorm_cli.scorers.scorer import Resources, Scorer
from embnorm_cli.settings import Settings
from embnorm_cli.stored.profile import read_profile
from embnorm_cli.support.spelling import naming_parameters

if TYPE_CHECKING:
    from embnorm_cli.scorers.references.scorer import References


@naming_parameters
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
    eigenvectors
        |I|, or a range of indices; by default 50, or for a movie by its size. The default
        suits most pictures. Raising it lowers the scores and seldom finds more, so compare
        scores only at one value. With the preset "paper", raise it if a flaw stays dark.
    preset
        The method, such as "paper". By default it follows the kind of image.
    weight
        "power:P" weighs each eigenvector by λᴾ, and "heat:T" by exp(−(1−λ)T).
    quantile
        The mask is what lies above this quantile: 0.99, or 0.93 in a movie. "auto" fits the
        mask to what stands out, and leaves it empty where nothing does.
    threshold
        Cut the mask at this score, not at a quantile.
    patch_size, stride
        The side of a patch and the step between two, in every view of patches.
        A larger stride is faster, and misses more.
    k, self_tune
        The neighbours of a point, itself included, and which of them sets a self-tuned
        bandwidth. Raise `k` if the eigensolver does not converge.
    neighbors
        "exact" or "pynndescent". "auto" is exact up to 50,000 points a graph.
    seed
        Of the eigensolver's start and of pynndescent.
    window
        The side of the windows in which a large image is scored. Lower it for finer flaws.
    stack
        "traces" for a movie (frames, rows, columns), "bands" for a cube.
    channel
        Use only this channel, counted from 0.
    dataset
        Which array of an HDF5 or NWB file to read.
    nodata
        A value to leave out, "auto" to find fill such as a black collar, or "none".
    despeckle
        Remove single hot or dead pixels first.
    ignore_water
        Leave out the water column of a side-scan waterfall that has a ping a row.
    ignore : (rows, columns)
        True where a pixel is to be left out.
    ignore_boxes
        Each (top, left, bottom, right) is left out; the ends are excluded.
    min_area, max_regions
        List no smaller region, and no more regions (100, or 5,000 cells). The mask stays whole.
    min_flaw
        Under a model, a profile or a threshold, findings of fewer pixels are not `anomalous`.
    model
        Compare with the clean images of `fit`, not with the image itself. The mask is cut
        at the model's threshold, unless `threshold` or `quantile` is given.
    profile
        The file that `embnorm calibrate` or `embnorm fit` wrote, to cut the mask likewise.
    weights
        The network's weights, in place of a download.
    threads
        Use at most this many. By default, as many as there are cores.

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
        raise InputError("min_flaw applies to a verdict. Add model, profile or threshold.")
    with warning_afterwards() as monitor, opened(image, scorer, monitor) as (scene, place):
        resources = Resources(None if weights is None else Path(weights), threads, monitor)
        return detection_of(scorer.detect(scene, resources), scorer, scene, place)


def _gate(model: Model | None, path: Where | None) -> "Alone | References | None":
    if model is not None:
        from embnorm_cli.scorers.references.scorer import References

        if path is not None or not isinstance(model, Model):
            raise InputError(
                "model must come from fit or Model.load, and cannot be given with profile."
            )
        return References.gate(model._model)
    try:
        return None if path is None else read_profile(Path(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _over(stored: Settings, asked: Settings) -> Settings:
    """The stored settings, with those that were asked for. A quantile lifts the threshold."""
    given = {name: value for name, value in vars(asked).items() if value != getattr(Settings, name)}
    return replace(replace(stored, threshold=None) if asked.quantile else stored, **given)
