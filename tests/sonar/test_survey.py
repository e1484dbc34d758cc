"""From a raw line, or any picture, to a list of contacts."""

import csv
import json
import math
import os
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage import data

from embnorm_cli import detect
from embnorm_cli.files.masks import read_boxes
from embnorm_cli.files.read import open_raster
from embnorm_cli.files.stacks import split
from embnorm_cli.findings.contacts import contacts_of
from embnorm_cli.findings.peaks import peaks
from embnorm_cli.findings.shapes import objects
from embnorm_cli.image.scorer import Alone
from embnorm_cli.scene import Scene
from embnorm_cli.sonar import xtf
from embnorm_cli.support.machine import Resources
from sample_images.simulate import sonar
from sample_images.survey import Line
from tests.helpers import SPOT, program, records, refusal, refused, run, save, spotted, texture

LINE = Line(pings=200, samples=160, target=(20, 16))
IN_METRES = replace(LINE, metres=True, start=(500_000, 5_000_000))


def read(line, channel=None):
    with open_raster(
        line if isinstance(line, Path) else line.write(Path("a.xtf")), channel=channel
    ) as raster:
        return split(raster, None, channel)[0].load(), raster


def first_contact(line, channel=None, crs=None):
    scene, raster = read(line, channel)
    heatmap = Alone().detect(scene, Resources(threads=1)).heatmap
    return contacts_of(
        replace(scene, placement=raster.placement), heatmap, most=1, above=None, crs=crs
    )[0]


def miss(contact, line):
    x, y = line.place(*line.target)
    if line.metres:
        return math.dist((x, y), (contact["map_x"], contact["map_y"]))
    east = (contact["longitude"] - x) * math.cos(math.radians(y))
    return 111_200 * math.hypot(east, contact["latitude"] - y)


def table(name):
    return list(csv.DictReader(Path(name).read_text("utf-8-sig").splitlines()))


@pytest.mark.parametrize(
    "change",
    [
        {"heading": 0},
        {"samples": 1024},
        {"heading": 90, "width": 2, "target": (12, -20)},
        {"heading": 200, "width": 4, "altitude_recorded": False},
        {"heading": 315, "ranges": (24, 40), "layback": 25},
        {"metres": True, "start": (5e5, 5e6), "port_from_far": False, "target": (9, -14)},
        {"start": (179.9999, -60), "heading": 90, "frequencies": 2},
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_planted_object_is_placed_and_measured(change):
    line = replace(LINE, **change)
    contact = first_contact(line, line.frequencies - 1)
    if contact.get("longitude", 0) < -179:
        contact["longitude"] += 360
    assert miss(contact, line) < 0.6
    assert (contact["length"], contact["unit"]) == (pytest.approx(4, rel=0.15), "m")
    assert contact["side"] == ("port" if line.target[1] < 0 else "starboard")
    assert contact["ground_range"] == pytest.approx(abs(line.target[1]), abs=0.5)
    assert contact["ping"] == pytest.approx(1000 + line.target[0] / 0.15, abs=3)
    assert contact["time"].startswith("2026-05-04T09:00:")


def test_the_water_is_left_out_and_the_gain_is_even():
    scene, _ = read(replace(LINE, ranges=(24, 40)))
    middle = scene.shape[1] // 2
    assert not scene.valid[:, middle - 22 : middle + 22].any()
    assert not scene.valid[:100, :40].any()
    floor = np.where(scene.valid, scene.pixels[..., 0], np.nan)[150:]
    assert np.ptp(np.nanmedian(floor[:, 5:130].reshape(50, -1, 25), axis=(0, 2))) < 4


@pytest.mark.parametrize(
    ("scale", "believed"),
    [(1.2, True), (3.28, False), (0.3, False)],
    ids=["a little off", "in feet", "far too low"],
)
def test_the_altimeter_is_believed_only_if_the_echoes_agree(scale, believed):
    _, raster = read(replace(LINE, altimeter_scale=scale))
    true = 5 + np.sin(np.arange(LINE.pings) / 60)
    expected = scale * true if believed else true
    np.testing.assert_allclose(raster.placement.own.altitudes, expected, atol=0.3)


@pytest.mark.parametrize("floats", ["ieee", "ibm"])
def test_float_samples_give_the_same_waterfall_as_integers(floats):
    expected, _ = read(replace(LINE, width=4))
    scene, _ = read(replace(LINE, width=4, floats=floats))
    np.testing.assert_allclose(scene.pixels.astype(int), expected.pixels, atol=1)
    np.testing.assert_array_equal(scene.valid, expected.valid)


def test_bands_of_a_streamed_line_equal_the_whole(monkeypatch):
    monkeypatch.setattr(xtf, "STREAMED_ABOVE", 0)
    with open_raster(LINE.write(Path("a.xtf"))) as raster:
        whole, band = raster.read(0, 0), raster.rows.read(slice(30, 90, 3))
    np.testing.assert_array_equal(band.pixels, whole.pixels[30:90:3, ::3])
    np.testing.assert_array_equal(band.valid, whole.valid[30:90:3, ::3])


def test_a_cut_or_garbled_line_gives_the_rest_and_warns():
    path = LINE.write(Path("a.xtf"))
    whole = path.read_bytes()
    os.truncate(path, len(whole) - 100)
    scene, raster = read(path)
    assert (len(scene.valid), "cut short" in raster.warnings[0]) == (199, True)
    path.write_bytes(whole[:1024] + b"junk" * 50 + whole[1024:])
    scene, raster = read(path)
    assert (len(scene.valid), "200 bytes" in raster.warnings[0]) == (200, True)
    for content, cause in ((whole[:500], "incomplete"), (whole[:1024], "no side-scan ping")):
        path.write_bytes(content)
        with refused(cause):
            read(path)
    with refused("no channel 1", "--channel"):
        read(LINE, 1)


@pytest.mark.slow
def test_the_lists_open_in_gdal_and_are_the_same_however_they_are_run():
    LINE.write(Path("day/a.xtf")), replace(LINE, target=(8, -12)).write(Path("day/=b.xtf"))
    command = (
        "detect",
        "day",
        "--contacts",
        "c.csv",
        "--contacts",
        "c.geojson",
        "--max-contacts",
        3,
    )
    found = records(*command, "--jobs", 2)
    assert Image.open(found[0]["waterfall"]).size == (found[0]["width"], 200)
    rows, first = table("c.csv"), Path("c.geojson").read_bytes()
    assert [row["rank"] for row in rows] == ["1", "2", "3"][: len(rows)]
    assert {row["side"] for row in rows[:2]} == {"port", "starboard"}
    for name, outlines in (("c.csv", 0), ("c.geojson", len(rows))):
        text = subprocess.check_output([program("ogrinfo"), "-al", "-q", name], text=True)
        assert (text.count("\n  POINT ("), text.count("\n  POLYGON ((")) == (len(rows), outlines)
    assert "2 resumed" in run(*command, "--resume", "--jobs", 1).stderr
    assert (table("c.csv"), Path("c.geojson").read_bytes()) == (rows, first)


@pytest.mark.slow
def test_geojson_needs_a_place_on_earth():
    save("a.png", spotted()), IN_METRES.write(Path("m.xtf"))
    replace(LINE, start=None).write(Path("none.xtf"))
    for name, cause in (
        ("a.png", "no georeferencing"),
        ("none.xtf", "or navigation"),
        ("m.xtf", "--crs"),
    ):
        done = run("detect", name, "--contacts", "c.geojson", "--contacts", "c.csv", code=2)
        assert (cause in done.stderr, Path("c.geojson").exists(), bool(table("c.csv"))) == (
            True,
            False,
            True,
        )
    run("detect", "m.xtf", "--contacts", "c.geojson", "--crs", "EPSG:32631")
    point = json.loads(Path("c.geojson").read_text())["features"][0]["geometry"]["coordinates"]
    assert point == pytest.approx([3.0003, 45.1536], abs=1e-4)
    assert ".geojson" in refusal("detect", "a.png", "--contacts", "c.shp")


def test_sizes_are_in_metres_where_the_pixel_size_is_known():
    image = texture()
    image[17:23, 35:55] = 240
    save("plain.png", image, dpi=(72, 72))
    tifffile.imwrite("small.tif", image, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    keys = (1, 1, 0, 2, 1024, 0, 1, 1, 3072, 0, 1, 3857)
    tags = [
        (33550, "d", 3, (2, 2, 0)),
        (33922, "d", 6, (0, 0, 0, 0, 8399738, 0)),
        (34735, "H", 12, keys),
    ]
    tifffile.imwrite("mercator.tif", image, extratags=tags)
    found = [record["contacts"][0] for record in records("detect", ".", "--contacts", "c.csv")]
    assert [one["unit"] for one in found] == ["m", "px", "m"]
    assert [one["length"] for one in found] == pytest.approx([20, 20, 1e-5], rel=0.15)
    assert (found[1]["width"], found[0]["latitude"]) == pytest.approx((6, 60), rel=0.2)


def test_one_object_is_one_contact():
    for image in (data.cell(), sonar()[0]):
        first, second, *_ = peaks(detect(image).heatmap)
        assert math.dist(first[:2], second[:2]) > 70


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("track", ["left", "right", "middle"])
def test_a_pictures_water_column_is_left_out(track):
    side = sonar()[0][:150, :200]
    image = {"left": side, "right": side[:, ::-1], "middle": np.hstack([side[:, ::-1], side])}[
        track
    ]
    out = np.isnan(detect(image, ignore_water=True).heatmap)
    out = {"left": out, "right": out[:, ::-1], "middle": out[:, 200:]}[track]
    assert out[:, :38].all()
    assert not out[:, 65:].any()
    with pytest.warns(UserWarning, match="no water column"):
        detect(texture(), ignore_water=True)


@pytest.mark.slow
def test_evaluate_counts_objects_from_yolo_boxes():
    save("i/a.png", spotted()), save("i/clean.png", texture()), Path("l").mkdir()
    Path("l/a.txt").write_text(f"0 {SPOT[1] / 72} {SPOT[0] / 56} 0.1 0.125\r\n1 .05 .95 .01 .01\n")
    Path("l/clean.txt").touch()
    (result,) = records("evaluate", "i", "l")
    assert (result["objects"], result["overall"]["hit"]) == (2, 1)
    assert result["found_in_first"][0] == {"contacts": 10, "found": 0.5}
    Path("l/a.txt").write_text("\ufeff0 0.1 0.2 0.5 0.2 0.5 0.7\n")
    assert read_boxes(Path("l/a.txt"), (10, 10)) == [(2, 1, 7, 5)]
    Path("l/a.txt").write_text("0 45 20 7 7\n")
    assert "a.txt: line 1 is not a YOLO label" in refusal("evaluate", "i", "l")


def test_a_peak_in_a_column_of_clutter_ranks_under_a_cooler_one_that_stands_alone():
    heat = np.ones((400, 200), np.float32)
    heat[:, 30:70] = 10
    heat[200:204, 48:52], heat[100:104, 148:152] = 900, 300
    scene = Scene(np.zeros((400, 200, 1)), heat > 0)
    ranked = [(peak.col, peak.score) for peak, _ in objects(heat, scene, 2)]
    assert ranked == [(148, 300), (48, 180)]
    assert [peak.col for peak, _ in objects(heat, scene, 1)] == [148]
    assert [peak.score for peak, _ in objects(heat, scene, 2, above=100)] == [900, 300]
    heat[:, 30:70] = np.maximum(heat[:, 30:70], 100)
    assert objects(heat, scene, 2)[1][0].score == 900 / 8
