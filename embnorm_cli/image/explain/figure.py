"""The figure of `embnorm explain`."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, NullFormatter

from embnorm_cli.findings.regions import STANDS_OUT, median_of
from embnorm_cli.image.explain.evidence import Exhibit, Point
from embnorm_cli.reports.close_up import HEADING, draw_close_up, draw_whole, explanation, ring
from embnorm_cli.reports.display import display_image
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats
from embnorm_cli.support.text import number

_POINT, _RIVAL, _PLAIN = "#d62728", "#e69f00", "#44546a"
_CHANNELS = (("red", "#d62728"), ("green", "#2ca02c"), ("blue", "#1f5fd6"))
# A point stands alone where it scores so many times the strongest other spot. Two like flaws
# can differ by a factor of 2.
LEAD = 3


class Drawing(NamedTuple):
    """scene, pixel : the window that was explained, and the point within it.

    told : the fields of the JSON.
    rivals : the score of the strongest other spot, along their `curve`.
    heatmaps : for a few values of |I|.
    """

    scene: Scene
    pixel: Point
    indices: range
    told: dict[str, Any]
    rivals: Floats
    heatmaps: dict[int, Floats]
    exhibit: Exhibit

    def png(self, title: str) -> bytes:
        """Five rows: the spot, heatmaps, curves, eigenvectors and neighbours."""
        told, heat = self.told, self.heatmaps[self.indices.stop]
        view, early = told["views"][told["view"]], told["early_share"]
        product = " × ".join(f"{number(size)} ({name})" for name, size in told["factors"].items())
        product += f"; the early eigenvectors give {early:.0%} of S" if early else ""
        headings = (
            HEADING,
            f"The heatmap as |I| grows, each on its own scale. The score is {product}",
            f"Is |I| right? The two plots on the right are for view {told['view']} "
            f"({view['name']}), which gives {view['share']:.0%} of S",
            "The three eigenvectors that are largest at the point (square roots; red positive)",
            "The point and its nearest neighbours; a distance of 1 is usual for the nearest",
        )
        warm = STANDS_OUT * median_of(heat)
        rows = [partial(draw_close_up, scene=self.scene, heatmap=heat, point=self.pixel, warm=warm)]
        rows += [
            partial(draw, drawing=self) for draw in (_heatmaps, _curves, _vectors, _neighbours)
        ]
        return explanation(title, dict(zip(headings, rows, strict=True)))


def _plain_numbers(axis: Any, *, minor: bool = False) -> None:
    plain = FuncFormatter(lambda value, _: f"{value:.3g}" if value < 100 else f"{value:.0f}")
    axis.set_major_formatter(plain)
    axis.set_minor_formatter(plain if minor else NullFormatter())


def _heatmaps(row: Any, drawing: Drawing) -> None:
    scene, indices = drawing.scene, drawing.indices
    first, *others = row.subplots(1, 1 + len(drawing.heatmaps))
    draw_whole(first, scene, drawing.pixel, "mean frame" if scene.movie else scene.kind)
    thin = 1 + max(scene.shape) // 700
    for axes, (count, whole) in zip(others, drawing.heatmaps.items(), strict=True):
        heat = whole[::thin, ::thin]
        low, high = float(np.nanmedian(heat)), float(np.nanmax(heat))
        wide = 0 < 10 * low < high
        norm = LogNorm(low, high, clip=True) if wide else Normalize(low, max(high, 1.5 * low))
        name = f"I = {indices.start}:" if indices.start else "|I| = "
        name += f"{count}{' (as asked)' if count == indices.stop else ''}"
        image = draw_whole(axes, scene, drawing.pixel, name, heat, cmap="inferno", norm=norm)
        bar = row.colorbar(image, shrink=0.7, pad=0.02)
        if wide:
            _plain_numbers(bar.ax.yaxis)


def _curves(row: Any, drawing: Drawing) -> None:
    growth, spectrum, weights = row.subplots(1, 3)
    told, exhibit = drawing.told, drawing.exhibit
    counts, *curves = zip(*(one.values() for one in told["curve"]), strict=True)
    levels = np.array([*curves, drawing.rivals])
    score, median, top, rival = np.maximum(levels, 1e-6 * levels.max() or 1e-30)
    growth.plot(counts, score, color=_POINT, linewidth=2.5, label="the point")
    growth.plot(counts, rival, color=_RIVAL, label="the strongest other spot")
    percentile = f"{100 * told['settings']['quantile']:g}% of it is below"
    growth.plot(counts, top, color=_PLAIN, label=f"background: {percentile}")
    growth.plot(counts, median, ":", color=_PLAIN, label="its median")
    if span := told["stands_alone"]:
        growth.axvspan(*span, color="#ffd54f", alpha=0.3, label=f"over {LEAD} times any other spot")
    growth.set(xscale="log", yscale="log", xlabel="|I|", ylabel="score")
    _plain_numbers(growth.xaxis)
    narrow = max(score.max(), top.max()) < 8 * min(median.min(), score.min())
    _plain_numbers(growth.yaxis, minor=narrow)

    spectrum.plot(exhibit.eigenvalues, color=_PLAIN)
    spectrum.set(xlabel="k", ylabel="eigenvalue λₖ")
    weights.vlines(np.arange(len(exhibit.psi)), 0, exhibit.psi, color=_PLAIN, linewidth=0.8)
    for k, (_, colour) in zip(exhibit.leading, _CHANNELS, strict=False):
        weights.plot(k, exhibit.psi[k], "o", color=colour, label=f"k = {k}")
    weights.set(xlabel="k", ylabel="|ψₖ| at the point", ylim=(0, None))
    for axes in (growth, spectrum, weights):
        axes.axvline(drawing.indices.stop, color="black", ls="--", lw=1, label="asked |I|")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(
            fontsize=9, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, frameon=False
        )


def _vectors(row: Any, drawing: Drawing) -> None:
    exhibit, spot = drawing.exhibit, (drawing.scene, drawing.pixel)
    down, across = exhibit.centres
    scaled = exhibit.pictures / np.nanmax(np.abs(exhibit.pictures), axis=(1, 2), keepdims=True)
    # Square roots, or a sharp peak would hide all else.
    scaled = np.sign(scaled) * np.sqrt(np.abs(scaled))
    *singles, mixed = row.subplots(1, len(scaled) + 1, subplot_kw={"aspect": 1})
    colours = np.zeros((*scaled.shape[1:], 3))
    for i, (axes, k) in enumerate(zip(singles, exhibit.leading, strict=True)):
        axes.pcolormesh(across, down, scaled[i], cmap="RdBu_r", vmin=-1, vmax=1)
        ring(axes, *spot, f"k = {k}, λ = {exhibit.eigenvalues[k]:.3f}", "black")
        colours[..., i] = np.nan_to_num(np.abs(scaled[i]))
    mixed.pcolormesh(across, down, colours)
    mixed.set_facecolor("black")
    key = ", ".join(f"{k} {name}" for k, (name, _) in zip(exhibit.leading, _CHANNELS, strict=False))
    ring(mixed, *spot, f"together: {key}", "white")


def _neighbours(row: Any, drawing: Drawing) -> None:
    scene, exhibit = drawing.scene, drawing.exhibit
    corner = np.subtract((drawing.told["row"], drawing.told["col"]), drawing.pixel)
    places = exhibit.places + corner
    distances = ["the point", *(f"distance {number(value, 3)}" for value in exhibit.distances)]
    titles = [f"{d}\nrow {r}, col {c}" for d, (r, c) in zip(distances, places, strict=True)]
    single = exhibit.size == 1 or scene.movie is not None
    panels = np.atleast_1d(row.subplots(1, len(titles), sharey=single))
    if single:
        _profiles(panels, scene, exhibit)
    else:
        shown, reach = display_image(scene), max(1, round(exhibit.size / 2))
        for axes, (r, c) in zip(panels, exhibit.places, strict=True):
            patch = shown[max(r - reach, 0) : r + reach, max(c - reach, 0) : c + reach]
            axes.imshow(patch, interpolation="nearest")
            axes.set(xticks=[], yticks=[])
    for i, (axes, title) in enumerate(zip(panels, titles, strict=True)):
        axes.set_title(title, fontsize=11, color="black" if i else _POINT)


def _profiles(panels: Any, scene: Scene, exhibit: Exhibit) -> None:
    """The time traces or the spectra of single pixels."""
    rows, columns = np.array(exhibit.places).T
    if scene.movie:
        lines = np.concatenate([chunk[:, rows, columns] for chunk in scene.movie.chunks()]).T
    else:
        lines = scene.pixels[rows, columns]
        step = 1 + max(scene.shape) // 100
        sample = scene.pixels[::step, ::step][scene.valid[::step, ::step]]
        usual = np.median(sample if sample.size else lines, axis=0)
        for axes in panels:
            axes.plot(usual, ":", color="grey", label="scene median")
        panels[0].legend(fontsize=8)
    for i, (axes, line) in enumerate(zip(panels, lines, strict=True)):
        axes.plot(line, color=_PLAIN if i else _POINT, linewidth=0.9)
        axes.set_xlabel("frame" if scene.movie else "band")
        axes.spines[["top", "right"]].set_visible(False)
