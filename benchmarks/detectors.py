"""The default, its ablations and the simple detectors that it must beat."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from benchmarks.correlation import correlation_image
from embnorm_cli.cells.views import TraceView
from embnorm_cli.image.graphs import Solved, fuse, heatmap_of, solve
from embnorm_cli.image.presets import IMAGE_V3, Preset, preset_for
from embnorm_cli.image.scorer import Alone
from embnorm_cli.image.views.copies import Source
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings
from embnorm_cli.spectral.neighbors import nearest
from embnorm_cli.support.arrays import Floats
from embnorm_cli.support.machine import Resources
from embnorm_cli.support.monitor import SILENT

Heatmaps = Iterator[tuple[str, Floats]]


def rx(points: Floats) -> Floats:
    """The squared Mahalanobis distance from the mean (Reed and Xiaoli, 1990)."""
    centred = points - points.mean(axis=0, dtype=np.float64)
    inverse = np.linalg.pinv(np.atleast_2d(np.cov(centred.T)), hermitian=True, rcond=1e-10)
    return np.asarray(((centred @ inverse) * centred).sum(axis=1))


def neighbour_distance(points: Floats) -> Floats:
    """The mean squared distance to the 16 nearest points."""
    squared = nearest(points, min(17, len(points)), search="exact").squared_distance
    return np.asarray(squared[:, 1:].mean(axis=1))


def default(scene: Scene) -> Heatmaps:
    """The default preset; RX and neighbour distance on its own views; each step left out."""
    preset, scene = _prepared(scene)
    count = len(preset.indices)
    solved = _solve(scene, preset, count)
    yield "default", _heat(scene, preset, solved, count)
    for name, score in (
        ("RX, same views", rx),
        ("neighbour distance, same views", neighbour_distance),
    ):
        grids = [_rescored(view, score) for view in solved]
        yield name, fuse(scene, replace(preset, emphasis=None), solved, grids, 1)
    if preset.emphasis:
        yield "neighbour distance, with the emphasis", fuse(scene, preset, solved, grids, 1)
        for name, changed in {
            "no early eigenvectors": replace(preset, early=0),
            "no emphasis": replace(preset, emphasis=None),
            "a sweep as any picture": IMAGE_V3,
        }.items():
            yield name, _heat(scene, changed, solved, count)
    if scene.kind == "cube":
        yield (
            "RX, all bands",
            rx(scene.pixels.reshape(-1, scene.pixels.shape[2])).reshape(scene.shape),
        )
    if scene.movie:
        yield "mean frame", scene.pixels[..., 0]
        yield "correlation image", correlation_image(scene.movie.chunks())
        yield (
            "correlation image, same smoothing",
            correlation_image([TraceView(dims=1).denoised(Source(scene, Resources()))]),
        )


def counts(scene: Scene) -> Heatmaps:
    """The default at several |I|."""
    preset, scene = _prepared(scene)
    for count in (10, 50, 200):
        yield f"--I {count}", _heat(scene, preset, _solve(scene, preset, count), count)


GROUPS = {group.__name__: group for group in (default, counts)}


def _prepared(scene: Scene) -> tuple[Preset, Scene]:
    settings = Settings()
    return preset_for(settings, scene), Alone(settings).prepare(scene, SILENT)


def _solve(scene: Scene, preset: Preset, count: int) -> list[Solved]:
    preset, one = replace(preset, indices=range(count)), Resources(threads=1)
    return solve(scene, preset, count, one)


def _heat(scene: Scene, preset: Preset, solved: list[Solved], count: int) -> Floats:
    return heatmap_of(scene, preset, solved, range(count), threads=1)


def _rescored(view: Solved, score: Callable[[Floats], Floats]) -> Floats:
    grid = np.full(view.sampling.valid.shape, np.nan)
    for sheet, _ in view.graphs:
        values = score(view.sampling.points(sheet))
        grid[sheet][view.sampling.valid[sheet]] = values / (np.median(values) or 1)
    return grid
