"""The files of a movie's cells: their traces, their table and their ImageJ ROI set."""

import csv
import hashlib
import io
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from operator import methodcaller

import numpy as np
from scipy import ndimage

from embnorm_cli.cells.figures import cells_overlay, correlation_image, traces_figure
from embnorm_cli.cells.traces import Cell, Measures, Traces, cells_in, measures_of, traces_of
from embnorm_cli.cells.views import CellPreset
from embnorm_cli.files.atomic import Writer
from embnorm_cli.files.stamps import TABLE_KEYS
from embnorm_cli.files.writers import Stamp, write_roi_set, write_stamped
from embnorm_cli.findings.detection import Decided, Detection
from embnorm_cli.findings.regions import label_connected
from embnorm_cli.findings.shapes import outlines
from embnorm_cli.image.presets import preset_named
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Array, Integers
from embnorm_cli.support.text import spreadsheet_text


@dataclass(frozen=True, eq=False)
class Measured(Detection):
    """The user's own cells, which may overlap, and so are no labels."""

    cells: Sequence[Cell] = ()


def _cells(found: Decided) -> Sequence[Cell]:
    return found.cells if isinstance(found, Measured) else cells_in(found.labels)


def overlay(scene: Scene, found: Decided) -> Array | None:
    """The numbered cells on the correlation image; None if the preset finds no cells."""
    if not isinstance(preset_named(found.settings["preset"], "movie"), CellPreset):
        return None
    return cells_overlay(correlation_image(scene), scene.valid, _cells(found))


def traces(scene: Scene, found: Decided) -> Traces:
    """Of each region or cell."""
    return traces_of(scene, _cells(found), None)


def writers(
    names: Collection[str], scene: Scene, found: Decided, settings: Settings, stamp: Stamp
) -> dict[str, Writer]:
    """Of those outputs among `names` that a movie has in its own way."""
    cells, own = _cells(found), dict[str, Writer]()
    if "rois" in names:
        shapes = [with_holes(cell, scene.shape) for cell in cells]
        own["rois"] = partial(write_roi_set, shapes=shapes, stamp=stamp)
    if "traces" in names:
        measures = measures_of(values := traces_of(scene, cells, settings.value("frame_rate")))
        tables = {"traces": traces_table(cells, values), "cells": cells_table(cells, measures)}
        own |= {name: methodcaller("write", table) for name, table in tables.items()}
        # A table has no room for a stamp, so that of the figure stands for it.
        hashes = {TABLE_KEYS[name]: hashlib.sha256(one).hexdigest() for name, one in tables.items()}
        figure = traces_figure(cells, values, measures)
        own["traces_figure"] = partial(write_stamped, png=figure, stamp=stamp | hashes)
    return own


def traces_table(cells: Sequence[Cell], traces: Traces) -> bytes:
    """A CSV with a row a frame. What is not known is empty."""
    frames = len(traces.mean)
    names = [f"cell_{one.number}_{what}" for one in cells for what in ("mean", "neuropil", "dff")]
    values = np.stack([traces.mean, traces.neuropil, traces.dff], axis=2)
    values = values.reshape(frames, len(names))
    time = np.full(frames, np.nan) if traces.time is None else traces.time
    form = ",".join(["%d", "%.10g", *["%.6g"] * len(names)])
    rows = (form % (i, time[i], *values[i].tolist()) for i in range(frames))
    return "\n".join([",".join(["frame", "time", *names]), *rows, ""]).replace("nan", "").encode()


def cells_table(cells: Sequence[Cell], measures: Measures) -> bytes:
    """A CSV with a row a cell. What is not known is empty."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["cell", "name", "row", "col", "area", *Measures._fields])
    for cell, *values in zip(cells, *measures, strict=True):
        name = spreadsheet_text(cell.name)
        place = (f"{at:.2f}" for at in cell.centre)
        figures = (f"{value:.6g}" if np.isfinite(value) else "" for value in values)
        writer.writerow([cell.number, name, *place, cell.rows.size, *figures])
    # Excel needs the byte order mark only for names beyond ASCII.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def with_holes(cell: Cell, shape: tuple[int, int]) -> list[Integers]:
    """The cell's outer edge, then the edges of its holes, and of any islands in those."""
    (rows, columns), rest = cell.cut_out(0, shape)
    rings = []
    while rest.any():
        filled = ndimage.binary_fill_holes(rest)
        rings += outlines(label_connected(filled))
        rest = filled & ~rest
    return [ring + np.array([columns.start, rows.start], np.int32) for ring in rings]
