"""GeoJSON is valid by RFC 7946, whatever an outline's corners are."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
import shapely

from embnorm_cli.reports.geojson import outline, point, write_geojson
from sample_images.survey import Line
from tests.helpers import program, records

# In steps of about a metre.
RINGS = {
    "clockwise": [(0, 0), (0, 2), (3, 2), (3, 0)],
    "folded": [(0, 0), (3, 2), (3, 0), (0, 2)],
    "joined at a corner": [(0, 0), (1, 0), (1, 1), (3, 1), (3, 2), (1, 2), (1, 1), (0, 1)],
    "forked": [(0, 0), (3, 0), (3, 1), (1, 1), (1, 2), (3, 2), (3, 3), (0, 3)],
    "a line": [(0, 0), (3, 1), (3, 1), (0, 0)],
    "a point": [(2, 0)] * 4,
}


def on_earth(ring, west):
    corners = np.array(ring) * 1e-5 + (west, -17)
    corners[:, 0] = (corners[:, 0] + 180) % 360 - 180
    return corners.round(8).tolist()


def checked(corners):
    shape = shapely.geometry.shape(outline(corners))
    assert shape.is_valid
    assert (
        shapely.distance(shape, shapely.points([c for c in corners if abs(c[0]) < 180])).max(
            initial=0
        )
        < 2e-8
    )
    for part in shapely.get_parts(shape):
        west, _, east, _ = part.bounds
        assert part.exterior.is_ccw
        assert -180 <= west < east <= min(180, west + 1e-3)
    return shape


@pytest.mark.parametrize("west", [10, 179.999985, 179.99997, 180], ids=str)
@pytest.mark.parametrize("name", RINGS)
def test_an_outline_is_valid_and_keeps_its_area(name, west):
    shape = checked(on_earth(RINGS[name], west))
    area = shapely.make_valid(shapely.Polygon(RINGS[name])).area
    assert shape.area * 1e10 == pytest.approx(area, abs=0.07)
    if area and west in (10, 179.999985):
        assert shape.geom_type == ("Polygon" if west == 10 else "MultiPolygon")


def test_any_scribble_gives_a_valid_outline():
    rng = np.random.default_rng(0)
    for number in range(60):
        checked(on_earth(rng.integers(0, 6, (12, 2)), (10, 179.999975)[number % 2]))


def test_an_outline_around_a_pole_holds_the_pole():
    shape = shapely.geometry.shape(outline([[x, -89.9] for x in (-135, -45, 45, 135)]))
    assert shape.equals(shapely.box(-180, -90, 180, -89.9))


def test_longitudes_beyond_180_are_wrapped():
    assert point(350.5, 1)["coordinates"] == [-9.5, 1]
    assert checked(on_earth(RINGS["clockwise"], 350)).bounds[0] == -10


def test_gdal_takes_the_outlines_for_valid():
    rings = [on_earth(ring, west) for ring in RINGS.values() for west in (10, 179.999985)]
    place = {"input": "a.xtf", "longitude": 10, "latitude": -17}
    with Path("c.geojson").open("wb") as file:
        write_geojson(file, [place | {"footprint": ring} for ring in rings])
    query = "SELECT SUM(ST_IsValid(geometry)) AS valid FROM c"
    command = [program("ogrinfo"), "-q", "-dialect", "sqlite", "-sql", query, "c.geojson"]
    assert f"= {2 * len(rings)}\n" in subprocess.check_output(command, text=True)


def test_a_contact_after_the_last_fix_has_no_geometry():
    Line(pings=140, samples=100, target=(15, 14), unfixed=range(30, 140)).write(Path("a.xtf"))
    (record,) = records("detect", "a.xtf", "--contacts", "c.geojson", "--max-contacts", 1)
    (feature,) = json.loads(Path("c.geojson").read_text())["features"]
    assert (feature["geometry"], "latitude" in record["contacts"][0]) == (None, False)
    assert feature["properties"]["length"] == pytest.approx(4, rel=0.15)
    assert "no position" in record["warnings"][0]
