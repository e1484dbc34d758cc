"""A side-scan contact is the object that casts the shadow, and is listed once."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from embnorm_cli.findings.contacts import contacts_of
from embnorm_cli.findings.peaks import grown, peaks
from embnorm_cli.reports.geojson import write_geojson
from embnorm_cli.reports.tables import ranked
from embnorm_cli.scene import Scene
from embnorm_cli.sonar.contacts import caster_of
from embnorm_cli.sonar.side_scan import SideScan, side_scan_of
from tests.sonar.test_survey import LINE, miss, read


def heat_at(shape, *spots, spread=5):
    """A heatmap with a median of 1, and a peak at each (row, column, heat)."""
    rows, columns = np.indices(shape)
    bumps = (
        h * np.exp(-((rows - r) ** 2 + (columns - c) ** 2) / spread**2 / 2) for r, c, h in spots
    )
    return (1 + sum(bumps)).astype(np.float32)


def contacts_in(line):
    """With heat on whatever stands out, which is mostly the shadow, so that no scorer must run."""
    scene, raster = read(line)
    apart = np.where(scene.valid, scene.pixels[..., 0] - 128.0, 0)
    heat = np.where(scene.valid, 1 + (ndimage.gaussian_filter(apart, 3) / 15) ** 4, np.nan)
    return contacts_of(replace(scene, placement=raster.placement), heat, most=9, above=None)


def waterfall():
    """Speckled sand, with 30 columns of water on each side of the track."""
    pixels = 100 * np.sqrt(np.random.default_rng(0).gamma(6, 1 / 6, (200, 400)))
    pixels[:, 170:230] *= 0.1
    return pixels


def listed(pixels, heat):
    scene = Scene(pixels[..., None], np.ones(pixels.shape, bool))
    return [(one["row"], one["col"]) for one in contacts_of(scene, heat, most=9, above=None)]


@pytest.mark.parametrize(
    "change",
    [
        {"height": 0.5},
        {"height": 1, "target": (12, -12)},
        {"height": 1.5, "in_ground_range": (0, 1)},
        {"height": 1, "echo": 1},
    ],
    ids=str,
)
def test_the_height_follows_from_the_shadow(change):
    line = replace(LINE, **change)
    contact, *others = contacts_in(line)
    assert contact["seen"] == ("object" if line.echo > 1 else "shadow")
    assert contact["height"] == pytest.approx(line.height, rel=0.2)
    assert miss(contact, line) < 0.8
    assert all(miss(one, line) > 4 for one in others)


def test_the_box_holds_the_object_and_its_whole_shadow():
    (contact, *_), track = contacts_in(LINE), read(LINE)[1].placement.own
    assert contact["shadow_length"] == pytest.approx(4, rel=0.1)
    _, left, _, right = contact["bbox"]
    near, far = track.across(np.array(contact["row"]), np.array([left, right]))
    assert (near < 15.6, far > 20.4) == (True, True)


def test_a_shadow_that_runs_off_the_swath_gives_no_height():
    contact = contacts_in(replace(LINE, height=2.5, target=(20, 20)))[0]
    assert (contact["seen"], {"height", "shadow_length"} & set(contact)) == ("object", set())


@pytest.mark.parametrize("outward", [1, -1], ids=["starboard", "port"])
def test_a_wreck_as_grey_as_the_floor_lies_before_its_shadow(outward):
    logs = np.random.default_rng(0).normal(0, 0.3, (160, 400))
    logs[50:110, 254:264] -= 2.5  # Behind the near gunwale.
    logs[50:110, 300:350] -= 2.5
    logs = logs[:, ::outward]
    heat = heat_at(logs.shape, (80, 305, 1e4), spread=28)[:, ::outward]
    peak = next(peaks(heat))
    caster = caster_of(peak, peak.core, SideScan(heat, lambda *box: logs[box], 200, np.zeros(160)))
    shape, hull = np.zeros((2, *logs.shape), bool)
    shape[caster.where], hull[50:110, 254:300] = caster.shape, True
    assert caster.seen
    assert np.count_nonzero(shape[:, ::outward] ^ hull) < 0.2 * hull.sum()


def test_an_object_on_two_crossing_lines_is_listed_once():
    first = replace(LINE, heading=0, height=1)
    second = replace(first, heading=90, start=first.place(20 + 12, 16 - 15), target=(15, 12))
    second = replace(second, size=first.size[::-1])
    found = [
        {"input": name, "part": None, "crs": None, "contacts": contacts_in(line)[:1]}
        for name, line in (("a.xtf", first), ("b.xtf", second))
    ]
    (contact,) = ranked(found, 10**9)
    assert {contact["input"], contact["also_in"]} == {"a.xtf", "b.xtf"}
    assert [one["input"] for one in contact["others"]] == [contact["also_in"]]
    write_geojson(file := io.BytesIO(), [contact])
    properties = json.loads(file.getvalue())["features"][0]["properties"]
    assert ("also_in" in properties, "others" in properties) == (True, False)


def test_only_like_contacts_of_different_lines_are_merged():
    def line(name, *contacts):
        keys = ("score", "map_x", "length")
        rest = {"map_y": 0, "ping": 1, "unit": "m"}
        found = [dict(zip(keys, one, strict=True)) | rest for one in contacts]
        return {"input": name, "part": None, "crs": None, "contacts": found}

    lines = [
        line("a", (9, 0, 2), (8, 3, 2)),
        line("b", (7, 1, 20), (6, 1, 2), (5, 4, 2), (4, 50, 2)),
        line("c", (3, 1, 2)),
    ]
    found = [(one["rank"], one["score"], one.get("also_in")) for one in ranked(lines, 9)]
    assert found == [(1, 9, "b; c"), (2, 8, "b"), (3, 7, None), (4, 4, None)]


def test_on_a_waterfall_a_shadow_ranks_over_a_hotter_echo_with_none():
    pixels, heat = waterfall(), heat_at((200, 400), (50, 300, 200), (150, 100, 100))
    pixels[47:53, 297:303] = pixels[147:153, 97:103] = 250
    pixels[147:153, 80:97] = 5
    assert listed(pixels, heat) == [(150, 100), (50, 300)]
    pixels[:, 170:230] *= 10
    assert listed(pixels, heat) == [(50, 300), (150, 100)]


def test_a_neighbour_with_its_own_shadow_is_not_swallowed():
    pixels, heat = waterfall(), heat_at((200, 400), (90, 300, 300), (110, 300, 150))
    pixels[87:93, 297:303] = pixels[107:113, 297:303] = 250
    pixels[87:93, 303:320] = 5
    assert listed(pixels, heat) == [(90, 300)]
    pixels[107:113, 303:320] = 5
    assert listed(pixels, heat) == [(90, 300), (110, 300)]


def test_a_smooth_part_with_a_dark_middle_is_no_waterfall():
    pixels = ndimage.gaussian_filter(waterfall(), 3)
    scene = Scene(pixels[..., None], np.ones(pixels.shape, bool))
    assert side_scan_of(scene, np.ones(pixels.shape)) is None


@pytest.mark.parametrize("reach", [1, 4, 20])
def test_growing_a_mask_equals_a_maximum_filter(reach):
    mask = np.random.default_rng(0).random((15, 300)) < 0.002
    np.testing.assert_array_equal(grown(mask, reach), ndimage.maximum_filter(mask, 2 * reach + 1))
