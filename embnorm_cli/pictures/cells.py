"""A movie's cells for a person: numbered on an overlay that is large enough, and their traces."""

import io
import math

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from embnorm_cli.decision.traces import Traces
from embnorm_cli.pictures.overlay import overlay
from embnorm_cli.presets.preset import Glow
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array, Floats, Integers

_LEAST_SIDE, _LEAST_TIMES, _LARGEST_SIDE, _TRACES_SHOWN = 768, 3, 3072, 20


def cells_overlay(
    scene: Scene, heat: Floats, labels: Integers, glow: Glow, gate: float | None
) -> Array:
    """Enlarged by a whole factor, with every cell outlined and numbered."""
    side = max(scene.shape)
    times = max(math.ceil(_LEAST_SIDE / side), min(_LEAST_TIMES, _LARGEST_SIDE // side), 1)

    def larger(values: Array) -> Array:
        return values.repeat(times, 0).repeat(times, 1)

    labels, enlarged = larger(labels), Scene(larger(scene.pixels), larger(scene.valid))
    shown = overlay(enlarged, larger(heat), np.zeros_like(labels), glow, gate)
    shown[
        (labels > 0) & (ndimage.minimum_filter(labels, 3) != ndimage.maximum_filter(labels, 3))
    ] = (0, 255, 255)
    picture, numbers = Image.fromarray(shown), range(1, int(labels.max()) + 1)
    draw, font = ImageDraw.Draw(picture), ImageFont.load_default(min(10 + times, 18))
    for number, (row, column) in zip(
        numbers, ndimage.center_of_mass(labels > 0, labels, numbers) if numbers else (), strict=True
    ):
        draw.text(
            (column, row), str(number), "white", font, "mm", stroke_width=2, stroke_fill="black"
        )
    return np.asarray(picture)


def traces_figure(traces: Traces) -> bytes:
    """A PNG of the strongest cells' ΔF/F, each on a scale of its own."""
    from matplotlib.figure import Figure

    count = min(traces.dff.shape[1], _TRACES_SHOWN)
    figure = Figure(figsize=(11, 1.5 + 0.4 * count), dpi=100, layout="constrained")
    axes, heights = figure.subplots(), []
    time = np.arange(len(traces.dff)) if traces.time is None else traces.time
    for cell in range(count):
        known = np.isfinite(traces.dff[:, cell]).any()
        line = (
            traces.dff[:, cell]
            if known
            else traces.mean[:, cell] - np.nanmedian(traces.mean[:, cell])
        )
        top = float(np.nanmax(np.abs(line))) or 1.0
        axes.plot(time, 0.9 * line / top - cell, linewidth=0.8)
        heights.append(f"{top:.0%}" if known else "no F₀")
    axes.set(yticks=-np.arange(count), yticklabels=range(1, count + 1), ylabel="cell")
    axes.set(xlabel="frame" if traces.time is None else "seconds", xmargin=0)
    axes.set_title(
        f"ΔF/F of the {count} strongest of {traces.dff.shape[1]} cells"
        if count
        else "No cell was found"
    )
    right = axes.secondary_yaxis("right")
    right.set(yticks=-np.arange(count), yticklabels=heights, ylabel="highest ΔF/F")
    figure.savefig(file := io.BytesIO(), format="png", metadata={"Software": None})
    return file.getvalue()
