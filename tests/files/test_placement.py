"""Georeferencing and pixel size reach the outputs, as GDAL and ImageJ read them."""

import csv
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile

from embnorm_cli.files.stamps import read_stamp
from tests.helpers import program, records, save, spotted


def geotiff(name, pixels, raster_type=1, orientation=1):
    keys = (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, raster_type, 3072, 0, 1, 32632)
    tags = [
        (33550, "d", 3, (0.25, 0.5, 0)),
        (33922, "d", 6, (0, 0, 0, 500_000, 4_000_000, 0)),
        (34735, "H", len(keys), keys),
        (274, "H", 1, orientation),
    ]
    tifffile.imwrite(name, pixels, extratags=[(*tag, True) for tag in tags])


def gdal(tool, *arguments):
    command = [program(tool), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("raster_type", [1, 2])
def test_gdal_places_outputs_and_regions_as_it_does_the_input(raster_type):
    geotiff("a.tif", spotted(), raster_type)
    (record,) = records("detect", "a.tif", "--mask-format", "tif", "--regions-csv", "r.csv")
    source, heat, mask = (
        json.loads(gdal("gdalinfo", "-json", p))
        for p in ("a.tif", record["heatmap"], record["mask"])
    )
    for key in ("geoTransform", "coordinateSystem", "size"):
        assert source[key] == heat[key] == mask[key]
    assert str(heat["bands"][0]["noDataValue"]).lower() == "nan"
    top, (x, across, _, y, _, down) = record["regions"][0], source["geoTransform"]
    place = x + (top["col"] + 0.5) * across, y + (top["row"] + 0.5) * down
    assert (top["map_x"], top["map_y"], record["crs"]) == (*place, "EPSG:32632")
    value = gdal("gdallocationinfo", "-valonly", "-geoloc", record["heatmap"], *place)
    assert float(value) == pytest.approx(record["score"])
    row = next(csv.DictReader(Path("r.csv").read_text("utf-8-sig").splitlines()))
    assert (float(row["map_x"]), float(row["map_y"])) == place


def test_a_turned_geotiff_keeps_each_pixel_in_its_place():
    for orientation in range(1, 9):
        geotiff(f"{orientation}.tif", spotted(), orientation=orientation)
    for record in records("detect", "."):
        top = record["regions"][0]
        place = top["map_x"], top["map_y"]
        with rasterio.open(record["input"]) as source, rasterio.open(record["heatmap"]) as heat:
            assert next(source.sample([place])) == 240
            assert next(heat.sample([place]))[0] == pytest.approx(record["score"])


def test_pixel_size_is_kept_in_the_form_that_imagej_reads():
    tifffile.imwrite("ij=.tif", spotted(), imagej=True, resolution=(2, 4), metadata={"unit": "um"})
    tifffile.imwrite(
        "ome.tif", spotted(), ome=True, metadata={"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25}
    )
    save("scan.jpg", spotted(), dpi=(300, 150))
    found = []
    for record in records("detect", "."):
        with tifffile.TiffFile(record["heatmap"]) as tiff:
            page = tiff.pages.first
            assert (page.compression, page.predictor, page.is_tiled, tiff.is_bigtiff) == (
                8,
                1,
                False,
                False,
            )
            assert tiff.asarray().dtype == np.float32
            found.append(
                (page.resolution, (tiff.imagej_metadata or {}).get("unit"), page.resolutionunit)
            )
        assert read_stamp(Path(record["heatmap"]))["settings"]["I"] == 50
    assert found[::2] == [((2, 4), "um", 1), ((300, 150), None, 2)]
    assert b"unit=\\u00B5m\n" in Path("embnorm-out/ome_heatmap.tif").read_bytes()
    assert found[1][::2] == ((2, 4), 1)
