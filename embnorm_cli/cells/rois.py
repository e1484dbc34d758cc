"""Read the user's outlines of cells: an ImageJ ROI set, a single ROI or a label image."""

import itertools
import logging
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np
from roifile import ImagejRoi

from embnorm_cli.cells.traces import Cell, cells_in
from embnorm_cli.errors import InputError
from embnorm_cli.files.read import open_raster
from embnorm_cli.files.signatures import blaming, head_of, unreadable
from embnorm_cli.files.writers import LAST_PROPERTY, NUMBER_PROPERTY
from embnorm_cli.findings.regions import label_connected
from embnorm_cli.support.arrays import Floats, Integers, Mask
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.text import first_few, plural, printable

logging.getLogger("roifile").setLevel(logging.CRITICAL)
_ROI, _ZIP, _JPEG = b"Iout", b"PK", b"\xff\xd8"
# We name a ROI by its cell's number, such as 0002. ImageJ's own names have a hyphen.
_OUR_NAME = re.compile(r"[0-9]{4,9}")
_LARGEST_ROI = 1 << 24
_WAY_OUT = "Give an ImageJ ROI set (.zip), one .roi or a label image."
# The steps of a composite's path, as Java numbers them, and how many points each has.
_MOVE, _POINTS = 0, {0: 1, 1: 1, 2: 2, 3: 3, 4: 0}
_CURVE = np.linspace(0, 1, 33)[1:, None, None]
# ImageJ's option for a smooth curve through a polygon's corners.
_SPLINE = 1
# Such a curve has a point every two pixels, within these limits. A corner may be repeated.
_SPLINE_POINTS, _LEAST_KNOT_STEP = (100, 100_000), 0.001


@dataclass(frozen=True, eq=False)
class Outlines:
    """What the file at `path` holds, before the size of the frames is known.

    rois : those of ImageJ, each with its name; or else `labelled`, from an image of `shape`.
    """

    path: Path
    rois: Sequence[tuple[str, ImagejRoi]] = ()
    labelled: Sequence[Cell] = ()
    shape: tuple[int, ...] | None = None

    def cells(self, valid: Mask, monitor: Monitor, plane: int | None = None) -> list[Cell]:
        """Their valid pixels in a frame. A cell keeps its number when others are dropped.

        plane : of a volume, counted from 1 as in ImageJ.
        """
        height, width = valid.shape
        if self.shape and self.shape != valid.shape:
            raise InputError(
                f"its frames are {width}x{height}, and the label image {self.path} is "
                f"{self.shape[1]}x{self.shape[0]}",
                "Give a label image of the frames' size.",
                option="--rois",
            )
        drawn, lines, cut = list(self.labelled), [], []
        for number, name, roi in self._on(plane, monitor):
            if not _has_area(roi):
                lines.append(name)
                continue
            rows, columns, beyond = _pixels_of(roi, (height, width))
            drawn.append(Cell(number, name, rows, columns))
            cut += [name] * (beyond and rows.size > 0)
        usable = [cell.within(valid) for cell in drawn]
        cells = [cell for cell in usable if cell.rows.size]
        if drawn and not cells:
            raise InputError(
                f"no outline in {self.path} covers a usable pixel of its {width}x{height} frames",
                "Check that they were drawn on this movie.",
                option="--rois",
            )
        empty = [cell.name for cell in usable if not cell.rows.size]
        pairs = zip(usable, drawn, strict=True)
        holed = [left.name for left, whole in pairs if 0 < left.rows.size < whole.rows.size]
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

    def _on(self, plane: int | None, monitor: Monitor) -> list[tuple[int, str, ImagejRoi]]:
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


def _numbers(rois: Sequence[tuple[str, ImagejRoi]]) -> list[int]:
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


def _property(roi: ImagejRoi, key: str) -> int:
    """0 if the ROI has none."""
    found = re.search(rf"^{key}: ([0-9]{{1,9}})$", roi.props, re.MULTILINE)
    return int(found[1]) if found else 0


def read_outlines(path: Path, *, limit: float | None = None) -> Outlines:
    """The file's content tells its format."""
    head = head_of(path)
    with blaming(f"--rois {path}"):
        if head.startswith((_ROI, _ZIP)):
            rois = _rois(path, zipped=head.startswith(_ZIP))
            if not any(_has_area(roi) for _, roi in rois):
                raise InputError(
                    "it holds no ROI with an area",
                    "Draw polygons, ovals, rectangles or freehand outlines, not lines or points.",
                )
            return Outlines(path, rois)
        if head.startswith(_JPEG):
            raise InputError("JPEG changes the numbers of a label image", "Save it as TIFF or PNG.")
        labels = _labels(path, limit)
        return Outlines(path, labelled=cells_in(labels), shape=labels.shape)


def _rois(path: Path, *, zipped: bool) -> list[tuple[str, ImagejRoi]]:
    rois, name = [], ""
    try:
        for name, content in _members(path) if zipped else [(path.name, path.read_bytes())]:
            roi = ImagejRoi.frombytes(content)
            if roi.roitype.name == "UNKNOWN":
                raise ValueError
            _pixels_of(roi, (0, 0))  # A broken path shows now, and not with every movie.
            rois.append((roi.name or PurePosixPath(name).stem, roi))
    except OSError as error:
        raise unreadable(error) from None
    except Exception:
        what = f"its member {printable(name)}" if zipped and name else "it"
        raise InputError(f"{what} is damaged, or is not from ImageJ", _WAY_OUT) from None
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
    numbers = labels.clip(max=2**53).astype(np.int64)
    if (top := numbers.max()) not in (1, 255, 65535) or ((numbers > 0) & (numbers < top)).any():
        return numbers
    # A black and white mask has one value for all cells, so each connected part is one. But with
    # over 8 bits, one part of 255 is a label image in which only that cell is left.
    parts = label_connected(numbers > 0)
    return numbers if pixels.itemsize > 1 and top == 255 and parts.max() == 1 else parts


def _has_area(roi: ImagejRoi) -> bool:
    """False for lines, points, angles, text and pasted pictures."""
    areas = "POLYGON", "RECT", "OVAL", "FREEHAND", "TRACED"
    return roi.roitype.name in areas and roi.subtype.name not in ("TEXT", "IMAGE")


def _pixels_of(roi: ImagejRoi, shape: tuple[int, int]) -> tuple[Integers, Integers, bool]:
    """Its rows and columns in a frame of `shape`, and whether it reaches beyond that frame.

    As in ImageJ, a pixel counts if its centre is inside, and the first spans x and y from 0 to 1.
    """
    boxed = roi.roitype.name in ("RECT", "OVAL") and roi.multi_coordinates is None
    rings = [_box(roi)] if boxed else _rings(roi)
    corners = np.vstack([np.empty((0, 2)), *rings])
    if not (corners.size and np.isfinite(corners).all()):
        return np.zeros(0, int), np.zeros(0, int), False
    low, high, size = corners.min(axis=0), corners.max(axis=0), shape[::-1]
    left, top = np.clip(np.floor(low), 0, size).astype(int)
    right, bottom = np.clip(np.ceil(high), 0, size).astype(int)
    x, y = np.arange(left, right) + 0.5, np.arange(top, bottom) + 0.5
    inside = _enclosed(rings, x, y)
    arc = high - low if roi.roitype.name == "OVAL" else roi.rounded_rect_arc_size
    if boxed and (radii := np.minimum(arc, high - low) / 2).all():
        # An oval is a rectangle whose round corners meet.
        middle, straight = (low + high) / 2, (high - low) / 2 - radii
        across = np.maximum(np.abs(x - middle[0]) - straight[0], 0) / radii[0]
        down = np.maximum(np.abs(y - middle[1]) - straight[1], 0) / radii[1]
        inside &= across**2 + down[:, None] ** 2 <= 1
    rows, columns = np.nonzero(inside)
    return rows + top, columns + left, bool((low < -0.5).any() or (high - 0.5 > size).any())


def _box(roi: ImagejRoi) -> Floats:
    """ImageJ draws a box at its fractional corners, but measures it on whole pixels."""
    left, top, right, bottom = map(float, (roi.left, roi.top, roi.right, roi.bottom))
    if roi.subpixelrect and roi.widthd > 0:
        left, top = np.trunc([roi.xd, roi.yd])
        right, bottom = left + np.ceil(roi.widthd), top + np.ceil(roi.heightd)
    return np.array([(left, top), (right, top), (right, bottom), (left, bottom)])


def _rings(roi: ImagejRoi) -> list[Floats]:
    """Closed lines of (x, y). roifile's own reading of a composite refuses curves."""
    if roi.multi_coordinates is None:
        corners = np.asarray(roi.coordinates(), float).reshape(-1, 2)
        return [_spline(corners) if roi.options & _SPLINE and len(corners) > 2 else corners]
    rings: list[list[Floats]] = []
    path, at = np.asarray(roi.multi_coordinates, float), 0
    while at < len(path):
        step, start = int(path[at]), at + 1
        at = start + 2 * _POINTS[step]
        points = path[start:at].reshape(-1, 2)
        if step == _MOVE:
            rings.append([])
        if len(points) > 1:  # A Bézier curve, by de Casteljau's rule.
            curve = np.vstack([rings[-1][-1], points])[None]
            while curve.shape[1] > 1:
                curve = curve[:, :-1] * (1 - _CURVE) + curve[:, 1:] * _CURVE
            points = curve[:, 0]
        rings[-1].extend(points)
    return [np.array(ring) for ring in rings]


def _spline(corners: Floats) -> Floats:
    """ImageJ's closed cubic curve. It spaces the corners by the roots of their distances."""
    from scipy.interpolate import CubicSpline

    closed = np.vstack([corners, corners[0]])
    sides = np.hypot(*np.diff(closed, axis=0).T)
    knots = np.r_[0, np.cumsum(np.maximum(np.sqrt(sides), _LEAST_KNOT_STEP))]
    count = int(np.clip(sides.sum() / 2, *_SPLINE_POINTS))
    curve = CubicSpline(knots, closed, bc_type="periodic")
    return np.asarray(curve(np.linspace(0, knots[-1], count)))


def _enclosed(rings: list[Floats], x: Floats, y: Floats) -> Mask:
    """The points with an odd number of edges to their left, so a ring within a ring is a hole."""
    (x0, y0), (x1, y1) = np.vstack(rings).T, np.vstack([np.roll(one, 1, 0) for one in rings]).T
    inside = np.zeros((len(y), len(x)), bool)
    for row, level in zip(inside, y, strict=True):
        cut = (y0 < level) != (y1 < level)
        crossings = x0[cut] + (level - y0[cut]) * (x1 - x0)[cut] / (y1 - y0)[cut]
        row[:] = np.searchsorted(np.sort(crossings), x) % 2
    return inside
