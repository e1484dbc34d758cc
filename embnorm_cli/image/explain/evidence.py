"""What one pixel's score is made of: from a second solve, with more eigenvectors."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from embnorm_cli.image.graphs import Solved
from embnorm_cli.image.presets import Preset
from embnorm_cli.image.views.spreading import spreader
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats, thinned

Point = tuple[int, int]
# So many neighbours are shown. The usual distance to a nearest one is that of so many points.
_NEIGHBOURS, _USUAL_FROM = 5, 300


class Exhibit(NamedTuple):
    """The point in the one graph that holds it.

    psi : |ψₖ| at the point, for each of `eigenvalues`.
    leading, pictures : the k with the largest, and those ψₖ on the grid `centres`.
    size : the side of the image area that a point describes.
    places : the (row, column) of the point, then of its nearest neighbours.
    distances : to the neighbours, as multiples of the usual distance to a nearest one.
    """

    eigenvalues: Floats
    psi: Floats
    leading: list[int]
    pictures: Floats
    centres: tuple[Floats, Floats]
    size: float
    places: list[Point]
    distances: list[float]


def exhibit_of(view: Solved, preset: Preset, pixel: Point, count: int) -> Exhibit:
    """Of the view's points that are nearest to the pixel, for the one that scores highest."""
    sampling, scores = view.sampling, view.scores(preset.indices, preset)
    away = np.hypot(sampling.rows.centres[:, None] - pixel[0], sampling.columns.centres - pixel[1])
    away[np.isnan(scores)] = np.inf
    chosen = np.zeros(scores.shape, bool)
    chosen.flat[np.where(away <= away.min() + sampling.rows.size / 4, scores, -np.inf).argmax()] = 1
    sheet, graph = next(one for one in view.graphs if chosen[one[0]].any())
    valid = sampling.valid[sheet]
    own = int(chosen[sheet][valid].argmax())

    psi = np.array([graph.eigenvector(k)[own] for k in range(len(graph.eigenvalues[:count]))])
    leading = np.argsort(-np.abs(psi), kind="stable")[:3].tolist()
    pictures = np.full((len(leading), *valid.shape), np.nan)
    pictures[:, valid] = [graph.eigenvector(k) * (1 if psi[k] >= 0 else -1) for k in leading]

    points = sampling.points(sheet)
    tree = KDTree(points)
    apart = tree.query(thinned(points, _USUAL_FROM), [2])[0]
    usual = float(np.median(apart[apart > 1e-6])) if apart.max() > 1e-6 else 1.0
    distances, near = tree.query(points[own], min(_NEIGHBOURS + 1, len(points)))
    others = np.flatnonzero(near != own)[:_NEIGHBOURS]
    centres = sampling.rows.centres[sheet[0]], sampling.columns.centres[sheet[1]]
    cells = np.argwhere(valid)[[own, *near[others]]]
    return Exhibit(
        eigenvalues=graph.eigenvalues[:count],
        psi=np.abs(psi),
        leading=leading,
        pictures=pictures,
        centres=centres,
        size=sampling.rows.size,
        places=[(round(centres[0][row]), round(centres[1][column])) for row, column in cells],
        distances=(distances[others] / usual).tolist(),
    )


def shares_of(
    scene: Scene, preset: Preset, views: list[Solved], pixel: Point
) -> tuple[list[float], float]:
    """Each view's share of S at the pixel, and the share that the early eigenvectors give."""

    def scores(chosen: Preset) -> Floats:
        grids = ((view.sampling, view.scores(preset.indices, chosen)) for view in views)
        row = slice(pixel[0], pixel[0] + 1)
        return np.array([spreader(*one, scene.shape)(row)[0, pixel[1]] for one in grids], float)

    shares, early = np.maximum(scores(preset), 0), 0.0
    if preset.early:
        both = replace(preset, sweep=False)
        late = (1 - preset.early) * scores(replace(both, early=0)) / scores(both)
        early = float(np.clip(np.average(1 - late, weights=shares), 0, 1))
    return (shares / (shares.sum() or 1)).tolist(), early


def beyond(heatmap: Floats, pixel: Point, reach: float) -> Floats:
    """The heatmap, with NaN within `reach` of the pixel, whose surroundings share its heat."""
    top, left = (max(0, place - int(reach)) for place in pixel)
    away = heatmap.copy()
    away[top : pixel[0] + int(reach) + 1, left : pixel[1] + int(reach) + 1] = np.nan
    return away


def rival_of(heatmap: Floats, pixel: Point, reach: float, step: int = 1) -> dict[str, Any] | None:
    """The highest peak that is beyond `reach`, and is no part of the pixel's own spot.

    That spot ends where the heat is halfway, in logarithms, from the pixel's to the median.
    The heatmap has every `step`-th pixel of the image.
    """
    heat = np.nan_to_num(heatmap, nan=0)
    here, sample = float(heat[pixel]), heatmap[::3, ::3]
    median = float(np.nanmedian(sample if np.isfinite(sample).any() else heatmap))
    others = (beyond(heat, pixel, reach) > 0) & (heat == ndimage.maximum_filter(heat, 3))
    if here > median > 0:
        spots = ndimage.label(heat >= (here * median) ** 0.5)[0]
        others &= spots != spots[pixel]
    if not others.any():
        return None
    row, column = np.argwhere(others)[heat[others].argmax()].tolist()
    return {"row": row * step, "col": column * step, "score": float(heat[row, column])}
