"""Read the user's outlines of cells: an ImageJ ROI set, a single ROI or a label image."""

import itertools
import logging
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

import numpy as np

from embnorm_cli.cells.cell import Cell, cells_in
from embnorm_cli.cells.roi_shapes import has_area, pixels_of
from embnorm_cli.errors import InputError
from embnorm_cli.files.read import open_raster
from embnorm_cli.files.signatures import head_of, unreadable
from embnorm_cli.files.writers import LAST_PROPERTY, NUMBER_PROPERTY
from embnorm_cli.findings.regions import label_connected
from embnorm_cli.support.arrays import Integers, Mask
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.text import first_few, plural, printable

if TYPE_CHECKING:
    from roifile import ImagejRoi

_ROI, _ZIP, _JPEG = b"Iout", b"PK", b"\xff\xd8"
# We name a ROI by its cell's number, such as 0002. ImageJ's own names have a hyphen.
_OUR_NAME = re.compile(r"[0-9]{4,9}")
_LARGEST_ROI = 1 << 24
_WAY_OUT = "Give an ImageJ ROI set (.zip), one .roi or a label image."


@dataclass(frozen=True, eq=False)
class Outlines:
    """What the file at `path` holds, before the size of the frames is known.

    rois : those of ImageJ, each with its name; or else `labelled`, from an image of `shape`.
    """

    path: Path
    rois: Sequence[tuple[str, "ImagejRoi"]] = ()
    labelled: Sequence[Cell] = ()
    shape: tuple[int, ...] | None = None

    def cells(self, valid: Mask, monitor: Monitor, plane: int | None = None) -> list[Cell]:
        """Their valid pixels in a frame. A cell keeps its number when others are dropped.

        plane : of a volume, counted from 1 as in ImageJ.
        """
        height, width = valid.shape
        if self.shape not in (None, valid.shape):
            assert self.shape
            raise InputError(
                f"its frames are {width}x{height}, and the label image {self.path} is "
                f"{self.shape[1]}x{self.shape[0]}",
                "Give a label image of the frames' size.",
            )
        drawn, lines, cut = list(self.labelled), [], []
        for number, name, roi in self._on(plane, monitor):
            if not has_area(roi):
                lines.append(name)
                continue
            rows, columns, beyond = pixels_of(roi, (height, width))
            drawn.append(Cell(number, name, rows, columns))
            cut += [name] * (beyond and rows.size > 0)
        usable = [cell.within(valid) for cell in drawn]
        cells = [cell for cell in usable if cell.rows.size]
        if drawn and not cells:
            raise InputError(
                f"no outline in {self.path} covers a usable pixel of its {width}x{height} frames",
                "Check that they were drawn on this movie.",
            )
        empty = [cell.name for cell in usable if not cell.rows.size]
        holed = [
            a.name for a, b in zip(usable, drawn, strict=True) if 0 < a.rows.size < b.rows.size
        ]
        for names, what in (
            (lines, "no trace for {}: a line, a point or a text has no area."),
            (empty, "no trace for {}: outside the frame, too thin, or only on ignored pixels."),
            (cut, "the frame's edge cuts {}. Only the part inside is measured."),
            (holed, "NaN, nodata or ignored pixels are left out of {}."),
        ):
            if names:
                these = f"{plural(len(names), 'outline')} ({printable(first_few(names))})"
                monitor.warn(what.format(f"{these} of {self.path}"))
        return cells

    def _on(self, plane: int | None, monitor: Monitor) -> list[tuple[int, str, "ImagejRoi"]]:
        """The number, name and ROI of each outline that was not drawn on another plane."""
        here = [
            (number, name, roi)
            for number, (name, roi) in zip(_numbers(self.rois), self.rois, strict=True)
            if plane is None or roi.z_position in (0, plane)
        ]
        if others := len(self.rois) - len(here):
            (monitor.note if here else monitor.warn)(
                f"plane {plane}, as ImageJ counts, has {len(here)} of the outlines of {self.path}, "
                f"and other planes have {others}."
            )
        # A plain stack's slice is in `position`. For a movie of one plane, that is a frame.
        slices = {roi.z_position or (roi.position if plane else 0) for *_, roi in here}
        if len(slices - {0}) > 1:
            monitor.warn(
                f"the outlines of {self.path} were drawn on several slices, and all are measured "
                "here. If those are planes, draw on the volume as a hyperstack, and give that."
            )
        return here


def _numbers(rois: Sequence[tuple[str, "ImagejRoi"]]) -> list[int]:
    """An outline of ours keeps its number. The others, and copies, follow the last one of ours."""
    named = [int(name) if _OUR_NAME.fullmatch(name) else 0 for name, _ in rois]
    stored = [_property(roi, NUMBER_PROPERTY) for _, roi in rois]
    numbers, taken = [0] * len(rois), {0}
    for claims in (named, stored):
        for index, number in enumerate(claims):
            if not numbers[index] and number not in taken:
                numbers[index] = number
                taken.add(number)
    # A deleted cell's number is not given again, even if it was the highest.
    last = max(taken | {_property(roi, LAST_PROPERTY) for _, roi in rois})
    fresh = itertools.count(last + 1)
    return [number or next(fresh) for number in numbers]


def _property(roi: "ImagejRoi", key: str) -> int:
    """0 if the ROI has none."""
    found = re.search(rf"^{key}: ([0-9]{{1,9}})$", roi.props, re.MULTILINE)
    return int(found[1]) if found else 0


def read_outlines(path: Path, *, limit: float | None = None) -> Outlines:
    """The file's content tells its format."""
    head = head_of(path)
    try:
        if head.startswith((_ROI, _ZIP)):
            rois = _rois(path, zipped=head.startswith(_ZIP))
            if not any(has_area(roi) for _, roi in rois):
                raise InputError(
                    "it holds no ROI with an area",
                    "Draw polygons, ovals, rectangles or freehand outlines, not lines or points.",
                )
            return Outlines(path, rois)
        if head.startswith(_JPEG):
            raise InputError("JPEG changes the numbers of a label image", "Save it as TIFF or PNG.")
        labels = _labels(path, limit)
        return Outlines(path, labelled=cells_in(labels), shape=labels.shape)
    except InputError as error:
        raise error.about(f"--rois {path}") from None


def _rois(path: Path, *, zipped: bool) -> list[tuple[str, "ImagejRoi"]]:
    from roifile import ImagejRoi

    logging.getLogger("roifile").setLevel(logging.CRITICAL)
    rois, name = [], ""
    try:
        for name, content in _members(path) if zipped else [(path.name, path.read_bytes())]:
            roi = ImagejRoi.frombytes(content)
            if roi.roitype.name == "UNKNOWN":
                raise ValueError
            pixels_of(roi, (0, 0))  # A broken path shows now, and not with every movie.
            rois.append((roi.name or PurePosixPath(name).stem, roi))
    except OSError as error:
        raise unreadable(error) from None
    except Exception:
        what = f"its member {printable(name)}" if zipped and name else "it"
        raise InputError(f"{what} is damaged, or is not from ImageJ", f"{_WAY_OUT}") from None
    return rois


def _members(path: Path) -> Iterator[tuple[str, bytes]]:
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            # macOS adds hidden files to a zip.
            if not (member.is_dir() or PurePosixPath(member.filename).name.startswith(".")):
                with archive.open(member) as file:
                    yield member.filename, file.read(_LARGEST_ROI)


def _labels(path: Path, limit: float | None) -> Integers:
    try:
        with open_raster(path, limit=limit, indices=True) as raster:
            stacked, (pixels, valid, _) = raster.times * raster.depths > 1, raster.read(0, 0)
    except InputError as error:
        if not head_of(path):
            raise
        raise InputError(error.cause, _WAY_OUT) from None
    if stacked:
        raise InputError("a label image must be one image, not a stack", "Save a single frame.")
    pixels = np.nan_to_num(pixels if valid is None else np.where(valid[..., None], pixels, 0))
    labels = pixels[..., 0].astype(float)
    if (pixels != pixels[..., :1]).any() or ((labels < 0) | (labels % 1 != 0)).any():
        raise InputError(
            "it holds colours, fractions or negative values, so it is no label image",
            "Use 0 for the background, and one whole number for each cell.",
        )
    if not labels.any():
        raise InputError("it is 0 everywhere, so it holds no cell", "Give each cell a number.")
    return _parted(labels.clip(max=2**53).astype(np.int64), wide=pixels.itemsize > 1)


def _parted(labels: Integers, *, wide: bool) -> Integers:
    """A black and white mask has one value for all cells, so each connected part is one."""
    top = labels.max()
    if top not in (1, 255, 65535) or ((labels > 0) & (labels < top)).any():
        return labels
    parts = label_connected(labels > 0)
    # With over 8 bits, one part of 255 is a label image in which only that cell is left.
    return labels if wide and top == 255 and parts.max() == 1 else parts
