"""The figure of `embnorm explain`."""

import io
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from embnorm_cli.findings.regions import STANDS_OUT, median_of
from embnorm_cli.image.explain.evidence import LEAD, Evidence, Exhibit
from embnorm_cli.reports.close_up import HEADING, draw_close_up
from embnorm_cli.reports.display import display_image
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array
from embnorm_cli.support.text import number

_POINT, _RIVAL, _PLAIN = "#d62728", "#e69f00", "#44546a"
_CHANNELS = (("red", "#d62728"), ("green", "#2ca02c"), ("blue", "#1f5fd6"))


def explanation_figure(title: str, scene: Scene, evidence: Evidence) -> bytes:
    """A PNG of five rows: the spot, heatmaps, curves, eigenvectors and neighbours."""
    figure = Figure(figsize=(14, 17), dpi=100, layout="constrained")
    figure.suptitle(title, fontsize=15, parse_math=False)
    view = f"view {evidence.view} ({evidence.views[evidence.view]})"
    share = f"{100 * evidence.shares[evidence.view]:.0f}% of S"
    product = " × ".join(f"{number(size)} ({name})" for name, size in evidence.factors().items())
    early = f"; the early eigenvectors give {evidence.early:.0%} of S" if evidence.early else ""
    headings = (
        HEADING,
        f"The heatmap as |I| grows, each on its own scale. The score is {product}{early}",
        f"Is |I| right? The two plots on the right are for {view}, which gives {share}",
        "The three eigenvectors that are largest at the point (square roots; red positive)",
        "The point and its nearest neighbours; a distance of 1 is usual for a nearest neighbour",
    )
    rows: Any = figure.subfigures(5, 1, height_ratios=(1.2, 0.9, 1.3, 0.95, 0.85), hspace=0.04)
    for row, heading in zip(rows, headings, strict=True):
        row.suptitle(heading, x=0.01, ha="left", fontweight="bold")
    warm = STANDS_OUT * median_of(evidence.heat)
    draw_close_up(rows[0], scene, evidence.heat, evidence.point, warm)
    _heatmaps(rows[1], scene, evidence)
    _curves(rows[2], evidence)
    _eigenvectors(rows[3], scene, evidence)
    _neighbours(rows[4], scene, evidence)
    file = io.BytesIO()
    figure.savefig(file, format="png", metadata={"Software": None})
    return file.getvalue()


def _frame(axes: Any, scene: Scene, point: tuple[int, int], title: str, ring: str = "cyan") -> None:
    height, width = scene.shape
    axes.plot(point[1], point[0], "o", markersize=22, markerfacecolor="none", color=ring)
    axes.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5), xticks=[], yticks=[], title=title)


def _plain_numbers(axis: Any, *, minor: bool = False) -> None:
    plain = FuncFormatter(lambda value, _: f"{value:.3g}" if value < 100 else f"{value:.0f}")
    axis.set_major_formatter(plain)
    axis.set_minor_formatter(plain if minor else NullFormatter())


def _heatmaps(row: Any, scene: Scene, evidence: Evidence) -> None:
    height, width = scene.shape
    extent = (-0.5, width - 0.5, height - 0.5, -0.5)
    first, *others = row.subplots(1, 1 + len(evidence.heatmaps))
    first.imshow(display_image(scene, 1 + max(height, width) // 700), extent=extent)
    _frame(first, scene, evidence.point, "mean frame" if scene.movie else scene.kind)
    for axes, (count, heat) in zip(others, evidence.heatmaps.items(), strict=True):
        low, high = float(np.nanmedian(heat)), float(np.nanmax(heat))
        wide = 0 < 10 * low < high
        norm = LogNorm(low, high, clip=True) if wide else Normalize(low, max(high, 1.5 * low))
        bar = row.colorbar(axes.imshow(heat, "inferno", norm, extent=extent), shrink=0.7, pad=0.02)
        if wide:
            _plain_numbers(bar.ax.yaxis)
        asked = " (as asked)" if count == evidence.indices.stop else ""
        start = evidence.indices.start
        _frame(
            axes, scene, evidence.point, f"{f'I = {start}:' if start else '|I| = '}{count}{asked}"
        )


def _curves(row: Any, evidence: Evidence) -> None:
    growth, spectrum, weights = row.subplots(1, 3)
    score, median, top, rival = np.maximum(evidence.curve, 1e-6 * evidence.curve.max() or 1e-30).T
    growth.plot(evidence.counts, score, color=_POINT, linewidth=2.5, label="the point")
    growth.plot(evidence.counts, rival, color=_RIVAL, label="the strongest other spot")
    percentile = f"{100 * evidence.settings['quantile']:g}% of it is below"
    growth.plot(evidence.counts, top, color=_PLAIN, label=f"background: {percentile}")
    growth.plot(evidence.counts, median, ":", color=_PLAIN, label="its median")
    if span := evidence.standing_alone():
        growth.axvspan(*span, color="#ffd54f", alpha=0.3, label=f"over {LEAD} times any other spot")
    growth.set(xscale="log", yscale="log", xlabel="|I|", ylabel="score")
    _plain_numbers(growth.xaxis)
    _plain_numbers(
        growth.yaxis, minor=max(score.max(), top.max()) < 8 * min(median.min(), score.min())
    )

    exhibit = evidence.exhibit
    spectrum.plot(exhibit.eigenvalues, color=_PLAIN)
    spectrum.set(xlabel="k", ylabel="eigenvalue λₖ")
    weights.vlines(np.arange(len(exhibit.psi)), 0, exhibit.psi, color=_PLAIN, linewidth=0.8)
    for k, (_, colour) in zip(exhibit.leading, _CHANNELS, strict=False):
        weights.plot(k, exhibit.psi[k], "o", color=colour, label=f"k = {k}")
    weights.set(xlabel="k", ylabel="|ψₖ| at the point", ylim=(0, None))
    for axes in (growth, spectrum, weights):
        axes.axvline(
            evidence.indices.stop, color="black", linestyle="--", linewidth=1, label="asked |I|"
        )
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(
            fontsize=9, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, frameon=False
        )


def _eigenvectors(row: Any, scene: Scene, evidence: Evidence) -> None:
    exhibit = evidence.exhibit
    (top, bottom), (left, right) = (_edges(centres) for centres in exhibit.centres)
    style = {"extent": (left, right, bottom, top), "interpolation": "nearest"}
    scaled = exhibit.pictures / np.nanmax(np.abs(exhibit.pictures), axis=(1, 2), keepdims=True)
    # Square roots, or a sharp peak would hide all else.
    scaled = np.sign(scaled) * np.sqrt(np.abs(scaled))
    *singles, mixed = row.subplots(1, len(scaled) + 1)
    colours = np.zeros((*scaled.shape[1:], 3))
    for i, (axes, k) in enumerate(zip(singles, exhibit.leading, strict=True)):
        axes.imshow(scaled[i], "RdBu_r", vmin=-1, vmax=1, **style)
        eigenvalue = exhibit.eigenvalues[k]
        _frame(axes, scene, evidence.point, f"k = {k}, λ = {eigenvalue:.3f}", "black")
        colours[..., i] = np.nan_to_num(np.abs(scaled[i]))
    mixed.imshow(colours, **style)
    mixed.set_facecolor("black")
    key = ", ".join(f"{k} {name}" for k, (name, _) in zip(exhibit.leading, _CHANNELS, strict=False))
    _frame(mixed, scene, evidence.point, f"together: {key}", "white")


def _edges(centres: Array) -> tuple[float, float]:
    half = (centres[-1] - centres[0]) / (2 * len(centres) - 2) if len(centres) > 1 else 0.5
    return centres[0] - half, centres[-1] + half


def _neighbours(row: Any, scene: Scene, evidence: Evidence) -> None:
    exhibit = evidence.exhibit
    places = map(evidence.in_image, exhibit.places)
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
