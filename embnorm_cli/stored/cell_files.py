"""The files of a movie's cells: their traces, their table and their ImageJ ROI set."""

import csv
import hashlib
import io
import zipfile
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
from scipy import ndimage

from embnorm_cli.decision.cell_measures import Measures
from embnorm_cli.decision.cell_set import LAST_PROPERTY, NUMBER_PROPERTY, Cell
from embnorm_cli.decision.outlines import outlines
from embnorm_cli.decision.regions import label_connected
from embnorm_cli.decision.traces import Traces
from embnorm_cli.stored.writers import Stamp, stamp_text
from embnorm_cli.support.arrays import Integers
from embnorm_cli.support.text import spreadsheet_text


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


def write_roi_set(file: BinaryIO, shapes: list[list[Integers]], stamp: Stamp) -> None:
    """An ImageJ ROI set. A shape is one ring of pixel corners (x, y), or more if it has holes."""
    with zipfile.ZipFile(file, "w") as archive:
        for number, rings in enumerate(shapes, 1):
            # A ZipInfo has a fixed date, so that a rerun gives the same bytes.
            archive.writestr(zipfile.ZipInfo(f"{number:04d}.roi"), _roi(rings, number, len(shapes)))
        # Readers take every member for a ROI, and a comment holds only 64 kB.
        short = {key: value for key, value in stamp.items() if key != "result"}
        archive.comment = stamp_text(short | {"members": members_hash(archive)}).encode()


def members_hash(archive: zipfile.ZipFile) -> str:
    """Tells an edited set from ours. Some tools keep a zip's comment when they change it."""
    members = [(member.filename, member.CRC) for member in archive.infolist()]
    return hashlib.sha256(repr(members).encode()).hexdigest()


def _roi(rings: list[Integers], number: int, last: int) -> bytes:
    from roifile import ROI_TYPE, ImagejRoi

    roi = ImagejRoi.frompoints(rings[0], name=f"{number:04d}")
    roi.roitype = ROI_TYPE.POLYGON
    roi.props = f"{NUMBER_PROPERTY}: {number}\n{LAST_PROPERTY}: {last}\n"
    if rings[1:]:
        # A composite is a path of steps: 0 moves to a point, 1 draws to one, and 4 closes.
        path = [np.r_[np.c_[np.arange(len(ring)) > 0, ring].ravel(), 4] for ring in rings]
        roi.multi_coordinates = np.concatenate(path).astype(np.float32)
        roi.roitype, roi.shape_roi_size = ROI_TYPE.RECT, len(roi.multi_coordinates)
        roi.integer_coordinates, roi.n_coordinates = None, 0
        roi.right, roi.bottom = np.vstack(rings).max(axis=0).tolist()
    return roi.tobytes()
