"""Traces from the user's own outlines, and the table, figure and overlay of cells."""

import csv
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from matplotlib.figure import Figure
from matplotlib.path import Path as Polygon
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi, roiread, roiwrite
from scipy import ndimage, stats

from embnorm_cli.cells.figures import correlation_image, traces_figure
from embnorm_cli.cells.outputs import with_holes
from embnorm_cli.cells.rois import read_outlines
from embnorm_cli.cells.traces import Traces, cells_in, measures_of
from embnorm_cli.files.writers import write_roi_set
from embnorm_cli.findings.regions import label_connected
from embnorm_cli.scene import Movie, Scene
from embnorm_cli.support.monitor import SILENT, Monitor
from sample_images.simulate import movie
from tests.helpers import records, refusal, refused, run, save, texture

SHAPE = 48, 60
Y, X = np.indices(SHAPE) + 0.5
TRIANGLE = [(4, 3), (19, 6), (8, 17)]
BLOB = [(30.2, 30.7), (41.3, 28.1), (36.4, 35.2), (43.9, 41.6), (29.1, 40.3)]


def drawn(points, kind, name="drawn"):
    roi = ImagejRoi.frompoints(points, name=name)
    roi.roitype = kind
    return roi


def boxed(kind, left, top, right, bottom, **more):
    return ImagejRoi(roitype=kind, left=left, top=top, right=right, bottom=bottom, **more)


def enclosed(points):
    """Centres that lie exactly on an edge count as ImageJ counts them: as a little to the left."""
    return Polygon(points).contains_points(np.c_[X.ravel() - 1e-6, Y.ravel()]).reshape(SHAPE)


def save_movie(name, frames, **metadata):
    Path(name).parent.mkdir(exist_ok=True)
    tifffile.imwrite(name, frames, imagej=True, metadata={"axes": "TYX", **metadata})


def noise(frames=40):
    return np.random.default_rng(0).poisson(50, (frames, *SHAPE)).astype("u2")


def table(path):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def masks(path, shape=SHAPE, monitor=SILENT):
    found = {}
    for cell in read_outlines(Path(path)).cells(np.ones(shape, bool), monitor):
        found[cell.number] = np.zeros(shape, bool)
        found[cell.number][cell.rows, cell.columns] = True
    return found


def test_an_imagej_set_gives_the_traces_of_a_direct_calculation():
    save_movie("a.tif", frames := noise())
    rois = [
        drawn(TRIANGLE, ROI_TYPE.POLYGON, "=1+1"),
        boxed(ROI_TYPE.OVAL, 10, 8, 23, 17, name="overlaps, «süß»"),
        ImagejRoi(roitype=ROI_TYPE.LINE, x2=9, y2=9, name="ruler"),
        drawn(BLOB, ROI_TYPE.FREEHAND),
        boxed(ROI_TYPE.RECT, 55, -3, 70, 6, name="edge"),
        boxed(ROI_TYPE.RECT, 80, 0, 90, 6, name="gone"),
    ]
    roiwrite("set.zip", rois)
    oval = np.hypot((X - 16.5) / 6.5, (Y - 12.5) / 4.5) <= 1
    true = {1: enclosed(TRIANGLE), 2: oval, 4: enclosed(BLOB), 5: (X > 55) & (Y < 6)}

    (record,) = records("detect", "a.tif", "--rois", "set.zip", "--frame-rate", 8)

    traces, cells = table(record["traces"]), table(record["cells"])
    np.testing.assert_array_equal(column(traces, "time"), np.arange(40) / 8)
    free = ndimage.distance_transform_edt(~np.any(list(true.values()), axis=0)) > 2
    for row, (number, own) in zip(cells, true.items(), strict=True):
        ring = free & (ndimage.distance_transform_edt(~own) <= 10)
        mean, around = frames[:, own].mean(axis=1), frames[:, ring].mean(axis=1)
        corrected = mean - 0.7 * (around - np.percentile(around, 20))
        dff = corrected / np.percentile(corrected, 20) - 1
        for name, values in (("mean", mean), ("neuropil", around), ("dff", dff)):
            np.testing.assert_allclose(column(traces, f"cell_{number}_{name}"), values, 1e-5, 1e-9)
        assert (int(row["cell"]), int(row["area"])) == (number, own.sum())
        figures = [float(row[name]) for name in ("row", "col", "skewness", "peak_dff")]
        expected = [*np.argwhere(own).mean(axis=0), stats.skew(dff), dff.max()]
        assert figures == pytest.approx(expected, rel=3e-3)
    assert [row["name"] for row in cells[:2]] == ["'=1+1", "overlaps, «süß»"]
    for name, warning in zip(("ruler", "gone", "edge"), record["warnings"], strict=True):
        assert name in warning
    assert [record[name] for name in ("score", "heatmap", "labels", "rois")] == [None] * 4


def fractional(kind, x, y, width, height):
    more = {"xd": x, "yd": y, "widthd": width, "heightd": height, "version": 228}
    whole = (int(at) for at in (x, y, x + width, y + height))
    return boxed(kind, *whole, options=ROI_OPTIONS.SUB_PIXEL_RESOLUTION, **more)


def test_fractional_boxes_and_splines_have_the_pixels_that_imagej_measures():
    spline = drawn(BLOB, ROI_TYPE.POLYGON)
    spline.options |= ROI_OPTIONS.SPLINE_FIT
    rois = [
        fractional(ROI_TYPE.OVAL, 5.3, 7.6, 9.4, 6.2),
        fractional(ROI_TYPE.RECT, 20.7, 3.6, 4.1, 5.2),
        fractional(ROI_TYPE.RECT, -1.6, 30.9, 6.3, 2.5),
        spline,
    ]
    roiwrite("set.zip", rois)
    # The area, and the centroid's x and y, as ImageJ 1.53t measures this set.
    expected = [
        (58, 10.000, 10.500),
        (30, 22.500, 6.000),
        (18, 3.000, 31.500),
        (148, 34.338, 35.932),
    ]
    found = [(own.sum(), X[own].mean(), Y[own].mean()) for own in masks("set.zip").values()]
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_rounded_and_composite_rois_one_to_a_file():
    # A parabola over a line, with a square hole.
    path = [0, 10, 30, 2, 20, -10, 30, 30, 4, 0, 18, 20, 1, 22, 20, 1, 22, 24, 1, 18, 24, 4]
    composite = {"multi_coordinates": np.array(path, "f4"), "shape_roi_size": len(path)}
    corners = np.hypot(*(np.maximum(abs(at - 15) - 6, 0) for at in (X, Y)))
    for roi, true in (
        (boxed(ROI_TYPE.RECT, 5, 5, 25, 25, rounded_rect_arc_size=8), corners < 4),
        (
            boxed(ROI_TYPE.RECT, 10, 10, 30, 30, **composite),
            (Y - 10 > (X - 20) ** 2 / 5) & (Y < 30) & ~((abs(X - 20) < 2) & (abs(Y - 22) < 2)),
        ),
    ):
        roi.tofile("one.roi")
        np.testing.assert_array_equal(masks("one.roi")[1], true)


def test_our_roi_set_keeps_every_pixel_even_with_holes_and_islands():
    labels = label_connected(np.random.default_rng(0).random(SHAPE) < 0.45)
    shapes = [with_holes(cell, SHAPE) for cell in cells_in(labels)]
    assert max(map(len, shapes)) > 3
    with Path("set.zip").open("wb") as file:
        write_roi_set(file, shapes, {})
    np.testing.assert_array_equal(sum(n * own for n, own in masks("set.zip").items()), labels)


def our_set(count):
    """As ImageJ holds it, without the zip's comment. Cell n is a square at column 8n."""
    lefts = range(8, 8 * count + 1, 8)
    squares = [[np.array([(x, 4), (x + 4, 4), (x + 4, 8), (x, 8)])] for x in lefts]
    with Path("ours.zip").open("wb") as file:
        write_roi_set(file, squares, {})
    return roiread("ours.zip")


def test_a_cell_keeps_its_number_through_an_edit_and_new_outlines_get_new_ones():
    save_movie("a.tif", frames := noise())
    first, _, third, renamed, _ = our_set(5)
    renamed.name = "pyramidal"
    copy = replace(third, name="0003-1", top=20, bottom=24)
    new = boxed(ROI_TYPE.RECT, 50, 30, 54, 34, name="0032-0052")
    roiwrite("set.zip", [copy, third, first, renamed, new])

    (record,) = records("detect", "a.tif", "--rois", "set.zip")

    expected = [(6, "0003-1"), (3, "0003"), (1, "0001"), (4, "pyramidal"), (7, "0032-0052")]
    assert [(int(row["cell"]), row["name"]) for row in table(record["cells"])] == expected
    assert [(region["cell"], region["name"]) for region in record["regions"]] == expected
    traces = table(record["traces"])
    assert not {"cell_2_dff", "cell_5_dff"} & set(traces[0])
    for n in (1, 3, 4):
        own = frames[:, 4:8, 8 * n : 8 * n + 4].mean(axis=(1, 2))
        np.testing.assert_allclose(column(traces, f"cell_{n}_mean"), own, 1e-5)


def test_names_alone_keep_the_numbers():
    names = "0003", "0010-0020", "0001", "0003"
    with zipfile.ZipFile("set.zip", "w") as archive:
        for index, name in enumerate(names):
            archive.writestr(f"{index}.roi", drawn(TRIANGLE, ROI_TYPE.POLYGON, name).tobytes())
    assert list(masks("set.zip")) == [3, 4, 1, 5]


@pytest.mark.parametrize("number", [2, 255])
def test_the_last_cell_of_a_label_image_keeps_its_number(number):
    tifffile.imwrite("labels.tif", (number * enclosed(TRIANGLE)).astype("u2"))
    assert list(masks("labels.tif")) == [number]


def test_an_outline_is_measured_on_its_own_plane_of_a_volume():
    volume = noise(120).reshape(40, 3, *SHAPE)
    tifffile.imwrite("a.tif", volume, imagej=True, metadata={"axes": "TZYX"})
    rois = our_set(3)
    for roi, plane in zip(rois, (3, 1, 3), strict=True):
        roi.z_position = plane
    roiwrite("set.zip", rois)
    planes = records("detect", "a.tif", "--stack", "traces", "--rois", "set.zip")
    assert [[row["cell"] for row in table(one["cells"])] for one in planes] == [
        ["2"],
        [],
        ["1", "3"],
    ]
    assert [len(one["warnings"]) for one in planes] == [0, 1, 0]


def test_the_slices_of_a_plain_stack_are_in_doubt_only_for_a_volume():
    roiwrite("set.zip", [replace(roi, position=n) for n, roi in enumerate(our_set(2), 1)])
    for plane, count in ((None, 0), (1, 1)):
        warnings, outlines = [], read_outlines(Path("set.zip"))
        assert len(outlines.cells(X > 0, Monitor(warn=warnings.append), plane)) == 2
        assert ["several slices" in one for one in warnings] == [True] * count


@pytest.mark.slow
def test_our_outlines_give_the_same_traces_and_are_never_overwritten():
    save_movie("a.tif", movie(frames=80)[0], finterval=0.25)
    done = run("detect", "a.tif", "-o", "out", "--frame-rate", 10)
    assert " cells found" in done.stdout
    assert "pixels" not in done.stdout
    assert "--frame-rate 10 is not used" in done.stderr
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    for name in ("a_rois.zip", "a_labels.tif"):
        Path("out/a_traces.csv").unlink()
        run("detect", "a.tif", "-o", "out", "--rois", f"out/{name}", "--overwrite")
        assert all(
            path.read_bytes() == old for path, old in before.items() if path.suffix != ".png"
        )
    roiwrite("out/a_rois.zip", drawn(TRIANGLE, ROI_TYPE.POLYGON))  # Appends, and keeps the stamp.
    assert "was edited" in refusal("detect", "a.tif", "-o", "out", "--quiet")


def test_a_folder_with_its_label_image_resumes_until_that_changes():
    labels = 7 * enclosed(TRIANGLE) + 300 * enclosed(BLOB)
    save_movie("in/a.tif", noise())
    save_movie("in/b.tif", noise()[:, :40])
    save("in/still.png", texture())
    tifffile.imwrite("in/labels.tif", labels.astype("u2"))
    command = ("detect", "in", "--rois", "in/labels.tif", "--resume", "--jobs", 1)
    good, small, still = records(*command, code=2)
    assert [row["cell"] for row in table(good["cells"])] == ["7", "300"]
    assert "60x40, and the label image in/labels.tif is 60x48" in small["error"]
    assert "still image" in still["error"]
    assert "1 measured, 2 errors; 1 resumed" in run(*command, code=2).stderr
    tifffile.imwrite("in/labels.tif", (labels == 7).astype("u1"))
    assert "1 cell measured" in run(*command, code=2).stdout


def test_a_black_and_white_mask_has_a_cell_for_each_part():
    assert list(masks(save("mask.png", enclosed(TRIANGLE) | enclosed(BLOB)))) == [1, 2]


def test_ignored_pixels_are_left_out_of_a_cell():
    drawn(TRIANGLE, ROI_TYPE.POLYGON).tofile("one.roi")
    warnings = []
    (cell,) = read_outlines(Path("one.roi")).cells(X > 9, Monitor(warn=warnings.append))
    assert cell.rows.size == np.sum(enclosed(TRIANGLE) & (X > 9))
    assert "left out" in warnings[0]


def test_what_holds_no_outlines_is_refused_with_its_name():
    drawn(TRIANGLE, ROI_TYPE.POINT).tofile("points.roi")
    Path("cut.roi").write_bytes(drawn(BLOB, ROI_TYPE.FREEHAND).tobytes()[:70])
    Path("cut.zip").write_bytes(b"PK\x03\x04")
    Path("notes.txt").write_text("cells")
    with zipfile.ZipFile("other.zip", "w") as archive:
        archive.writestr("notes.txt", "cells")
    save_movie("stack.tif", noise())
    tifffile.imwrite("heat.tif", X.astype("f4"))
    for name, cause in {
        "points.roi": "no ROI with an area",
        "cut.roi": "damaged",
        "cut.zip": "damaged",
        "other.zip": "member notes.txt",
        "notes.txt": "",
        "missing.zip": "",
        "stack.tif": "not a stack",
        "heat.tif": "fractions",
        save("zero.png", np.zeros(SHAPE, "u1")): "0 everywhere",
        save("lossy.jpg", texture()): "JPEG",
    }.items():
        with refused(cause) as caught:
            read_outlines(Path(name))
        assert caught.value.file == f"--rois {name}"
        assert name != "notes.txt" or "ImageJ ROI set" in caught.value.way_out


@pytest.mark.parametrize("more", ["--fail-above 3", "--outputs rois", "--frame-rate 0"])
def test_options_that_cannot_apply_are_refused(more):
    roiwrite("set.zip", [drawn(TRIANGLE, ROI_TYPE.POLYGON)])
    assert more.split()[0] in refusal("detect", "a.tif", "--rois", "set.zip", *more.split())


def test_the_figure_has_the_most_skewed_traces_on_one_scale(monkeypatch):
    dff = np.random.default_rng(0).normal(0, 0.1, (500, 25))
    dff[100:105, 24] += 2
    dff[200:205, 22] += 0.8
    traces, shown = Traces(None, dff, dff, dff), []
    measures = measures_of(traces)
    assert measures.snr[24] == pytest.approx(dff[:, 24].max() / 0.1, rel=0.15)
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: shown.extend(figure.axes))
    traces_figure(cells_in(np.arange(26)[None]), traces, measures)
    (axes,) = shown
    assert [label.get_text() for label in axes.get_yticklabels()[:2]] == ["25", "23"]
    heights = [np.ptp(line.get_ydata()) for line in axes.lines]
    assert heights[:2] == pytest.approx(np.ptp(dff[:, [24, 22]], axis=0))
    assert axes.texts[0].get_text().startswith(f"{100 * heights[-1]:.0f}%")


def test_cells_that_the_mean_frame_hides_show_in_the_correlation_image():
    frames, truth = movie()
    frames = frames * np.linspace(1, 0.5, len(frames))[:, None, None]
    played = Movie(len(frames), lambda: iter([frames]), frames.__getitem__, np.ones(150, bool))
    scene = Scene(frames.mean(axis=0)[..., None], np.ones_like(truth), "movie", played)
    correlation = correlation_image(scene)
    assert np.percentile(correlation[truth], 5) > np.percentile(correlation[~truth], 99)
