"""A movie's cells for a person: outlined and numbered on a large picture, and their traces."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from embnorm_cli.cells.traces import Cell, Measures, Traces
from embnorm_cli.cells.views import summed_frames
from embnorm_cli.reports.display import display_image
from embnorm_cli.reports.overlay import Mark, Pen, marked
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array, Floats, Mask
from embnorm_cli.support.text import plural

_LEAST_SIDE, _LEAST_TIMES, _LARGEST_SIDE, _TRACES_SHOWN = 768, 3, 3072, 20
# White is at least this far above black, so that a movie of noise stays dark.
_LEAST_WHITE = 0.5
# Frames are summed in groups, down to so many, which lifts slow signals over the noise.
_MOST_FRAMES = 200
# Light that a square of this side shares is neuropil or flicker. Bleaching is a parabola in time.
_SURROUNDINGS, _TREND = 41, 2
# A pixel's neighbours fill a square of this side. Only eight would leave dim cells in the noise.
_NEIGHBOURS = 5


def cells_overlay(correlation: Floats, valid: Mask, cells: Sequence[Cell]) -> Array:
    """The correlation image, enlarged by a whole factor, with each cell outlined and numbered."""
    side = max(valid.shape)
    times = max(math.ceil(_LEAST_SIDE / side), min(_LEAST_TIMES, _LARGEST_SIDE // side), 1)

    def larger(values: Array) -> Array:
        return values.repeat(times, 0).repeat(times, 1)

    correlation = ndimage.gaussian_filter(correlation, 0.6)
    black, white = np.percentile(correlation[valid], (10, 99))
    level = np.clip((correlation - black) / max(white - black, _LEAST_WHITE), 0, 1)
    shown = larger(display_image(Scene((255 * level[..., None]).astype(np.uint8), valid)))
    marks = []
    for cell in cells:
        box, inside = cell.cut_out(0, valid.shape)
        where = tuple(slice(at.start * times, at.stop * times) for at in box)
        marks.append(Mark(cell.number, where, larger(inside)))
    return marked(shown, marks, Pen(width=1 + (times > 4), text=min(10 + times, 18), least=0))


def traces_figure(cells: Sequence[Cell], traces: Traces, measures: Measures) -> bytes:
    """A PNG of the most skewed traces, all on one scale. It shows means if no cell has a ΔF/F."""
    from matplotlib.figure import Figure

    relative = bool(np.isfinite(measures.peak_dff).any())
    values = traces.dff if relative else traces.mean
    by_skewness = np.argsort(-measures.skewness, kind="stable")
    usable = [i for i in by_skewness if np.isfinite(values[:, i]).any()]
    best = usable[:_TRACES_SHOWN]
    figure = Figure(figsize=(11, 2 + 0.4 * len(best)), dpi=100, layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel="frame" if traces.time is None else "seconds", xmargin=0, yticks=[])
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_title("No cell was found")
    if best:
        lines = values[:, best] - np.nanmedian(values[:, best], axis=0)
        # The tallest traces reach into the rows above, so that they do not flatten all others.
        gap = float(np.percentile(np.nanmax(lines, axis=0) - np.nanmin(lines, axis=0), 70)) or 1.0
        levels = -gap * np.arange(len(best))
        time = np.arange(len(lines)) if traces.time is None else traces.time
        axes.plot(time, lines + levels, linewidth=0.8)
        axes.set(yticks=levels, yticklabels=[cells[i].number for i in best], ylabel="cell")
        axes.set_ymargin(0.02)
        _scale_bar(axes, levels[-1], gap, relative=relative)
        lacking = len(cells) - len(usable)
        axes.set_title(
            f"{'ΔF/F' if relative else 'Mean brightness (no ΔF/F, as F₀ is not above 0)'} of "
            f"{len(best)} of {plural(len(cells), 'cell')}, highest skewness first"
            + (f"; {lacking} without ΔF/F left out" if lacking else "")
        )
    figure.savefig(file := io.BytesIO(), format="png", metadata={"Software": None})
    return file.getvalue()


def _scale_bar(axes: Any, bottom: float, most: float, *, relative: bool) -> None:
    """Right of the lowest trace, as long as a round number up to `most`."""
    power = 10.0 ** math.floor(math.log10(most))
    length = power * max((step for step in (2, 5) if step * power <= most), default=1)
    beside = axes.get_yaxis_transform()
    axes.plot(
        (1.012, 1.012), (bottom, bottom + length), "k", linewidth=3, solid_capstyle="butt",
        transform=beside, clip_on=False,
    )  # fmt: skip
    label = f"{100 * length:g}%\nΔF/F" if relative else f"{length:g}"
    axes.text(1.02, bottom + length / 2, label, transform=beside, va="center")


def correlation_image(scene: Scene) -> Floats:
    """Each pixel's correlation over time with the sum of its neighbours, from one pass."""
    assert scene.movie
    group = math.ceil(scene.movie.length / _MOST_FRAMES)
    count = math.ceil(scene.movie.length / group)
    powers = np.vander(np.linspace(-1, 1, count), max(min(_TREND + 1, count - 2), 1))
    trends, products = np.zeros((powers.shape[1], 2, *scene.shape)), np.zeros((3, *scene.shape))
    frames = summed_frames(scene, scene.pixels[..., 0], group)
    for summed, weights in zip(frames, np.linalg.qr(powers)[0], strict=True):
        own = (summed - _shared(summed, scene.valid)).astype(float) * scene.valid
        around = _NEIGHBOURS**2 * ndimage.uniform_filter(own, _NEIGHBOURS, mode="constant") - own
        trends += weights[:, None, None, None] * np.array([own, around])
        products += own * around, own**2, around**2
    # The trends are orthonormal, so their part of each sum can be taken out afterwards.
    for own, around in trends:
        products -= own * around, own**2, around**2
    spreads = np.sqrt(np.where(products[1:] > 0, products[1:], np.inf))
    return np.asarray(np.clip(products[0] / spreads[0] / spreads[1], -1, 1), np.float32)


def _shared(frame: Floats, valid: Mask) -> Floats:
    """The light of the surroundings. Clipped, or a bright cell would leave a halo."""
    low, high = np.percentile(frame[valid][:: 1 + frame.size // 50_000], (10, 90))
    return np.asarray(ndimage.uniform_filter(frame.clip(low, high), _SURROUNDINGS))
