"""The public Python functions."""

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from embnorm_cli.decision.gate import DEFAULT_RATE, require_enough
from embnorm_cli.decision.regions import Region
from embnorm_cli.errors import InputError
from embnorm_cli.files.atomic import write_files
from embnorm_cli.files.profile import profile_of
from embnorm_cli.files.readers.npy import array_raster
from embnorm_cli.files.stacks import split
from embnorm_cli.pipeline import Detection, detect_scene, prepare
from embnorm_cli.scene import MOST_CHANNELS, Scene
from embnorm_cli.settings import (
    MAX_REGIONS,
    Settings,
    parse_box,
    parse_indices,
    parse_nodata,
    parse_weight,
    tuning_rank,
)
from embnorm_cli.spectral.graph import PAPER_GRAPH
from embnorm_cli.spectral.norm import Solver, embed_affinity, embed_points
from embnorm_cli.support.arrays import Floats, Mask
from embnorm_cli.support.checks import require_choice, require_share, require_whole
from embnorm_cli.support.machine import usable_cores
from embnorm_cli.support.monitor import SILENT, Monitor
from embnorm_cli.support.spelling import in_python, naming_parameters

if TYPE_CHECKING:
    from embnorm_cli.references.model import Fitted

__all__ = ["Detection", "Model", "Region", "detect", "embedding_norm", "fit"]

Indices = int | range | slice | str
Where = str | os.PathLike[str]
_TOLERANCE = 1e-7


@naming_parameters
def detect(
    image: ArrayLike,
    *,
    eigenvectors: Indices | None = None,
    preset: str | None = None,
    weight: str | None = None,
    quantile: float | None = None,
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
    nodata: float | str | None = None,
    despeckle: bool = False,
    ignore_water: bool = False,
    ignore: ArrayLike | None = None,
    ignore_boxes: Iterable[Sequence[int]] = (),
    min_area: int = 1,
    max_regions: int = MAX_REGIONS,
    model: "Model | None" = None,
    weights: Where | None = None,
    threads: int | None = None,
) -> Detection:
    """Find what does not belong in `image`.

    Parameters
    ----------
    image : (rows, columns) or (rows, columns, channels)
        Any numeric type. NaN, infinite and masked pixels are left out.
    eigenvectors
        |I|, or a range of indices; 50 by default. Raise it if a small flaw stays dark,
        and lower it for a large or long one.
    preset
        The recipe, such as "paper". By default it follows the kind of image.
    weight
        "power:P" weighs each eigenvector by λᴾ, and "heat:T" by exp(−(1−λ)T).
    quantile
        The mask is what lies above this quantile: 0.99, or 0.93 in a movie.
    threshold
        Cut the mask at this score, not at a quantile. With no `preset`, the score is that
        of "image-v1", "movie-v1" or "cube-v1".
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
        List no smaller region, and no more regions. The mask stays whole.
    model
        Compare with the clean images of `fit`, not with the image itself. The mask is cut
        at the model's threshold, unless `threshold` or `quantile` is given.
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
    _require_options(stack, threads)
    settings = Settings(
        preset=preset,
        eigenvectors=None if eigenvectors is None else parse_indices(eigenvectors),
        weight=None if weight is None else parse_weight(weight),
        quantile=quantile,
        threshold=threshold,
        patch_size=patch_size,
        stride=stride,
        k=k,
        self_tune=self_tune,
        neighbors=neighbors,
        seed=seed,
        window=window,
        nodata=None if nodata is None else parse_nodata(nodata),
        despeckle=despeckle,
        ignore_water=ignore_water,
        stack=stack,
        channel=channel,
        ignore_boxes=tuple(map(parse_box, ignore_boxes)),
        min_area=min_area,
        max_regions=max_regions,
    )
    left_out = None if ignore is None else np.asarray(ignore, bool)
    if model is not None:
        settings = _under(model, settings, left_out)
    with _warning_afterwards() as monitor:
        scene = prepare(_scene(image, settings), settings, left_out, monitor, compared=bool(model))
        return detect_scene(
            scene,
            settings,
            model=None if model is None else model._fitted,
            weights=None if weights is None else Path(weights),
            threads=threads,
            monitor=monitor,
        )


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
        from embnorm_cli.files.model import write_model

        write_files({Path(path): lambda file: write_model(file, self._fitted, self._reading)})

    @classmethod
    def load(cls, path: Where) -> "Model":
        """Read what `save` or `embnorm fit` wrote."""
        from embnorm_cli.files.model import read_model

        try:
            return cls(*read_model(Path(path)))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def __repr__(self) -> str:
        return f"<Model of {self._fitted.findings.images} images, threshold {self.threshold:g}>"


@naming_parameters
def fit(
    images: Iterable[ArrayLike],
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
        Clean images of one part or one screen; about 20 are enough.
    false_alarm_rate
        The share of new clean images that may fail. By default 0.05, or with a warning the
        lowest rate that fewer images support.
    stack, channel, nodata, despeckle, ignore, ignore_boxes, weights, threads
        As for `detect`. The model keeps all but the last two.
    """
    from embnorm_cli.references.fitting import fit_references
    from embnorm_cli.references.gathering import Reference
    from embnorm_cli.references.model import load_network

    _require_options(stack, threads)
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

    def load(image: ArrayLike) -> Scene:
        return prepare(_scene(image, reading), reading, None, SILENT, compared=True)

    references = [
        Reference(f"images[{i}]", f"images[{i}]", partial(load, image))
        for i, image in enumerate(images)
    ]
    if not references:
        raise InputError("there are no images to fit. Pass at least one.")
    if false_alarm_rate is not None:
        require_share("false_alarm_rate", false_alarm_rate, example=DEFAULT_RATE)
        require_enough(len(references), false_alarm_rate)
    with _warning_afterwards() as monitor:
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


def _require_options(stack: str | None, threads: int | None) -> None:
    if stack is not None:
        require_choice("stack", stack, ("traces", "bands"))
    if threads is not None:
        require_whole("threads", threads, 1)


def _scene(image: ArrayLike, settings: Settings) -> Scene:
    raster = array_raster(np.asanyarray(image), settings.stack)
    (part,) = split(raster, settings.stack, settings.channel)
    return part.load()


def _under(model: Model, asked: Settings, ignore: Mask | None) -> Settings:
    """The settings that were asked for, over the model's own."""
    if not isinstance(model, Model):
        raise InputError(
            "model must come from fit or Model.load. For a file, use Model.load(path)."
        )
    profile = profile_of(model._fitted, model._reading)
    settings = replace(
        asked,
        stack=asked.stack or profile.settings.stack,
        channel=profile.settings.channel if asked.channel is None else asked.channel,
        nodata=profile.settings.nodata if asked.nodata is None else asked.nodata,
        despeckle=asked.despeckle or profile.settings.despeckle,
        ignore_boxes=asked.ignore_boxes or profile.settings.ignore_boxes,
        threshold=asked.threshold or (None if asked.quantile else model.threshold),
    )
    profile.require_same_scores(settings, ignore)
    return settings


@contextmanager
def _warning_afterwards() -> Iterator[Monitor]:
    """Warnings may come from any thread, and are to point at the user's own call."""
    heard: list[str] = []
    yield Monitor(warn=heard.append)
    for text in heard:
        warnings.warn(in_python(text), stacklevel=5)


@naming_parameters
def embedding_norm(
    data: Any,
    *,
    eigenvectors: Indices = 50,
    weight: str | None = None,
    precomputed: bool | None = None,
    k: int | None = None,
    self_tune: int | None = None,
    neighbors: str = "auto",
    seed: int = 0,
) -> NDArray[np.float64]:
    """S(x) = Σ f(λₖ) ψₖ(x)² over k in I, for points or for a ready graph.

    The ψₖ are the eigenvectors of the walk D⁻¹W with ψₖᵀDψₖ = 1, by falling
    eigenvalue λₖ, the constant one included (arXiv 1810.10695).

    Parameters
    ----------
    data : (n, d) points, or an (n, n) affinity matrix W
        Points are linked by the paper's self-tuned kernel.
    eigenvectors
        |I|, or a range of indices.
    weight
        "power:P" for f = λᴾ, "heat:T" for f = exp(−(1−λ)T); None for f = 1.
    precomputed
        Whether `data` is W. By default a sparse matrix is, and so is a dense one that
        is square, symmetric and non-negative. One that could be distances is refused.
    k, self_tune
        The neighbours of a point (64), and which of them sets its bandwidth (32).

    Returns
    -------
    scores : (n,)

    Examples
    --------
    >>> embedding_norm(np.ones((4, 4)), eigenvectors=1).tolist()
    [0.0625, 0.0625, 0.0625, 0.0625]
    """
    Settings(k=k, self_tune=self_tune, neighbors=neighbors, seed=seed)
    indices, form = parse_indices(eigenvectors), None if weight is None else parse_weight(weight)
    matrix = _finite_matrix(data)
    if indices.stop > matrix.shape[0]:
        raise InputError(
            f"{matrix.shape[0]} points have no more than as many eigenvectors. Ask for fewer."
        )
    solver = Solver(indices.stop, neighbors, seed, usable_cores())
    if precomputed is None:
        precomputed = sparse.issparse(matrix) or _is_affinity(matrix)
        if precomputed and _could_be_distances(matrix):
            raise InputError(
                "this matrix has a zero diagonal, as distances do, so it is not taken for "
                "affinities unasked. Pass precomputed=True if large values mean alike; if they "
                "mean far apart, pass the points, or exp(−(distance/σ)²)."
            )
    if precomputed:
        if k or self_tune or neighbors != "auto":
            raise InputError(
                "k, self_tune and neighbors do not apply to a ready affinity matrix. "
                "Leave them out, or pass precomputed=False if the rows are points."
            )
        return (
            embed_affinity(_affinity(matrix), _TOLERANCE, solver).norm(indices, form).astype(float)
        )
    k = k or PAPER_GRAPH.k
    rank = tuning_rank(k, self_tune, PAPER_GRAPH.self_tune or k)
    graph = replace(PAPER_GRAPH, k=k, self_tune=rank, tolerance=_TOLERANCE)
    return embed_points(_unit_points(matrix), graph, solver).norm(indices, form).astype(float)


def _finite_matrix(data: Any) -> Any:
    matrix = sparse.csr_array(data) if sparse.issparse(data) else np.asarray(data)
    if (
        matrix.ndim != 2
        or matrix.shape[0] < 2
        or not matrix.shape[1]
        or matrix.dtype.kind not in "biuf"
    ):
        raise InputError(
            f"data of shape {matrix.shape} and type {matrix.dtype} cannot be used. "
            "Give real numbers, one row a point, and at least two rows."
        )
    matrix = matrix.astype(np.float64)
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        raise InputError("the data hold NaN or infinite values. Remove those rows.")
    return matrix


def _is_affinity(matrix: Any) -> bool:
    if matrix.shape[0] != matrix.shape[1] or matrix.min() < 0:
        return False
    return bool(abs(matrix - matrix.T).max() <= 1e-6 * matrix.max())


def _could_be_distances(matrix: Any) -> bool:
    """The links of a graph are mostly absent, or all the same."""
    values = matrix.data[matrix.data != 0] if sparse.issparse(matrix) else matrix[matrix != 0]
    if not _is_affinity(matrix) or matrix.diagonal().max(initial=0) > 1e-6 * matrix.max():
        return False
    return bool(2 * len(values) >= matrix.shape[0] * (matrix.shape[0] - 1) and np.ptp(values) > 0)


def _affinity(matrix: Any) -> sparse.csr_array:
    if not _is_affinity(matrix):
        raise InputError(
            "an affinity matrix must be square, symmetric and non-negative. "
            "Use (W + W.T) / 2, or pass precomputed=False if the rows are points."
        )
    affinity = sparse.csr_array((matrix + matrix.T) / 2)
    affinity.eliminate_zeros()
    if (empty := np.flatnonzero(np.diff(affinity.indptr) == 0)).size:
        raise InputError(f"row {empty[0]} of the affinity matrix is all 0. Give it a self-loop.")
    return affinity


def _unit_points(matrix: Any) -> Floats:
    """The self-tuned kernel ignores scale, and float32 searches best near 1."""
    points = matrix.toarray() if sparse.issparse(matrix) else matrix
    points = points / (np.abs(points).max() or 1)
    points -= points.mean(axis=0)
    return np.asarray(points / (np.abs(points).max() or 1))
