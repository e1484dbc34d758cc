"""Files as GDAL writes them give the pixels, the mask and the place that GDAL gives."""

import io
import os
import re
import struct
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from rasterio.control import GroundControlPoint

from embnorm_cli.files.read import open_raster
from embnorm_cli.files.stacks import split
from embnorm_cli.files.writers import write_tiff
from embnorm_cli.run.discover import discover
from tests.helpers import load, refused, save, texture

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
IMAGE = texture(shape=(64, 80))
HOLE = np.zeros((64, 80), bool)
HOLE[16:32, 32:48] = True
PLACE = {"crs": "EPSG:32632", "transform": rasterio.Affine(2, 0, 5e5, 0, -2, 4e6)}
KEYS = (34735, "H", 16, (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 1, 3072, 0, 1, 32632))
TIE = (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0))
POINTS = (33922, "d", 18, (0, 0, 0, 10, 90, 0, 80, 0, 0, 50, 90, 0, 0, 64, 0, 10, 20, 0))
MATRIX = (34264, "d", 16, (3, 0, 0, 7, 0, -3, 0, 9, 0, 0, 0, 0, 0, 0, 0, 1))


def written(name, pixels, driver="GTiff", mask=None, **options):
    bands = np.moveaxis(np.atleast_3d(pixels), 2, 0)
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    with rasterio.open(name, "w", driver, dtype=bands.dtype, **shape, **options) as file:
        file.write(bands)
        if mask is not None:
            file.write_mask(mask)
    return name


def placed(name):
    """Our placement, and GDAL's reading of an output that has it."""
    with open_raster(Path(name)) as raster, Path("out.tif").open("wb") as file:
        write_tiff(file, raster.read(0, 0).pixels[..., 0], raster.placement, {})
    with rasterio.open("out.tif") as output:
        return raster.placement, output.transform, output.crs, output.gcps[0]


@pytest.mark.parametrize(
    ("fill", "options"),
    [
        (np.nan, {"compress": "lerc", "nodata": np.nan}),
        (np.nan, {"compress": "lerc_deflate"}),
        (-3.4028234663852886e38, {"sparse_ok": True, "nodata": -3.4028234663852886e38}),
        (-9999, {"sparse_ok": True, "nodata": -9999, "compress": "deflate"}),
    ],
)
@pytest.mark.parametrize(("bands", "interleave"), [(1, "band"), (2, "band"), (2, "pixel")])
def test_a_nodata_hole_is_left_out(fill, options, bands, interleave):
    pixels = np.dstack([np.where(HOLE, fill, IMAGE + i) for i in np.arange(bands)]).astype("f4")
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16, "interleave": interleave}
    found, scene = load(written("a.tif", pixels, **tiles, **options))
    np.testing.assert_array_equal(scene.valid, ~HOLE)
    np.testing.assert_array_equal(found[~HOLE], pixels[~HOLE])


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("interleave", ["band", "pixel"])
def test_absent_tiles_are_nodata_without_a_tag(interleave, streamed, monkeypatch):
    pixels = np.dstack([np.where(HOLE, 0, IMAGE)] * 2)
    pixels[:16, :16, 0] = 0  # GDAL omits this tile of one band, where the other has data.
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16, "interleave": interleave}
    written("a.tif", pixels, sparse_ok=True, **tiles)
    monkeypatch.setattr("embnorm_cli.files.formats.tiff.STREAMED_ABOVE", 1000)
    with open_raster(Path("a.tif")) as raster:
        plane = raster.rows.read(slice(5, 60, 3)) if streamed else raster.read(0, 0)
        np.testing.assert_array_equal(plane.valid, ~HOLE[5:60:3, ::3] if streamed else ~HOLE)
        assert "never written" in raster.warnings[0]


def sparse_slices(**options):
    """Three slices: a whole one, one that was never written, and one without its last strip."""
    tiles = [IMAGE[:32], IMAGE[32:], None, None, IMAGE[32:], None]
    options |= {"shape": (3, 64, 80), "dtype": "u1", "tile": (32, 80), "compression": "zlib"}
    tifffile.imwrite("a.tif", iter(tiles), photometric=1, metadata={"axes": "ZYX"}, **options)


def test_absent_tiles_of_slices_are_nodata():
    sparse_slices()
    with open_raster(Path("a.tif")) as raster:
        found = {part.name: part.load().valid.mean() for part in split(raster, None, None)}
    assert found == {"z000": 1, "z002": 0.5}
    pixels, cube = load("a.tif", "bands")
    assert (pixels.shape[2], cube.valid.mean()) == (2, 0.5)


@pytest.mark.parametrize("far", [2**31, 2**32 + 16])
def test_a_far_page_is_read_where_gdal_takes_offsets_of_32_bits(far, monkeypatch):
    sparse_slices(bigtiff=True)
    with tifffile.TiffFile("a.tif") as tiff:
        before, last = tiff.pages[1].aspage(), tiff.pages[2].offset
        link = before.offset + 8 + 20 * len(before.tags)
    directory = Path("a.tif").read_bytes()[last:]
    with Path("a.tif").open("r+b") as file:  # The gap takes no room on the disk.
        file.seek(link), file.write(struct.pack("<Q", far))
        file.seek(far), file.write(directory)
    real = rasterio.open

    def as_on_windows(name, **options):
        name = re.sub(r"(?<=off:)\d+", lambda offset: str(min(int(offset[0]), 2**31 - 1)), name)
        return real(name, **options)

    monkeypatch.setattr(rasterio, "open", as_on_windows)
    with open_raster(Path("a.tif")) as raster:
        np.testing.assert_array_equal(raster.read(0, 2).pixels[:32, :, 0], IMAGE[32:])


@pytest.mark.parametrize("compression", ["group3", "group4", "tiff_ccitt"])
def test_a_wide_fax_page_is_whole(compression):
    page = np.random.default_rng(0).random((40, 3000)) < np.linspace(0, 1, 40)[:, None] ** 9
    Image.fromarray(page).save("a.tif", compression=compression)
    np.testing.assert_array_equal(load("a.tif")[0][..., 0] > 0, page)


def test_a_mask_beside_the_image_is_used_and_is_no_input():
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False):
        written("a.tif", IMAGE, mask=~HOLE, **PLACE)
    np.testing.assert_array_equal(load("a.tif")[1].valid, ~HOLE)
    for paths in ([Path()], sorted(Path().iterdir())):
        assert [item.path.name for item in discover(paths).inputs] == ["a.tif"]
    Path("a.tif.msk").write_text("<VRTDataset/>")
    with refused("not a TIFF"):
        load("a.tif")


@pytest.mark.parametrize(
    ("name", "world"),
    [("a.png", "a.pgw"), ("a.jpg", "a.JGW"), ("a.tif", "a.tfw"), ("a?b#c!.bmp", "a?b#c!.wld")]
    + [(os.fsdecode(b"\xe9.png"), os.fsdecode(b"\xe9.pngw"))] * (os.uname().sysname == "Linux"),
)
def test_a_world_file_places_the_image_and_its_outputs(name, world):
    save(name, IMAGE)
    Path(world).write_text("2\n0\n0\n-2\n101\n899\n")
    placement, transform, *_ = placed(name)
    assert placement.on_map(3, 5) == {"map_x": 111, "map_y": 893}
    assert transform == rasterio.Affine(2, 0, 100, 0, -2, 900)
    Path(world).write_text("junk")
    with open_raster(Path(name)) as raster:
        assert "holds no place" in raster.warnings[0]


@pytest.mark.parametrize(
    "tags",
    [
        [(33550, "d", 3, (2, -2, 0)), TIE],
        [(33550, "d", 3, (2, 2, 0)), TIE, MATRIX],
        [(33550, "d", 3, (0, 0, 0)), POINTS],
    ],
)
def test_odd_tags_are_read_as_gdal_reads_them(tags):
    tifffile.imwrite("a.tif", IMAGE, extratags=[(*tag, True) for tag in (*tags, KEYS)])
    placement, transform, _, points = placed("a.tif")
    with rasterio.open("a.tif") as source:
        assert (transform, len(points)) == (source.transform, len(source.gcps[0]))
        assert tuple(placement.on_map(3, 5).values()) == (() if points else source.xy(3, 5))


def test_control_points_turn_with_the_image():
    tags = [POINTS, KEYS, (274, "H", 1, 4)]
    tifffile.imwrite("a.tif", IMAGE, extratags=[(*tag, True) for tag in tags])
    expected = [(64, 0, 10, 90), (64, 80, 50, 90), (0, 0, 10, 20)]
    assert [(p.row, p.col, p.x, p.y) for p in placed("a.tif")[3]] == expected


def test_web_mercator_is_not_taken_for_its_datum():
    place = PLACE | {"crs": "EPSG:3857", "geotiff_keys_flavor": "ESRI_PE"}
    assert placed(written("a.tif", IMAGE, **place))[0].crs == "EPSG:3857"
    points = [GroundControlPoint(i, j, j, -i) for i, j in ((0, 0), (0, 9), (9, 0))]
    assert placed(written("a.tif", IMAGE, gcps=points, crs="EPSG:4326"))[0].crs == "EPSG:4326"


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
def test_an_envi_cube_opens_by_either_file(interleave):
    cube = np.dstack([texture(seed, (64, 80)) for seed in range(12)]).astype("i2")
    cube[HOLE], cube[0, 0, 0] = -99, int.from_bytes(b"\xff\xd8", "little", signed=True)
    written("a.raw", cube, "ENVI", interleave=interleave, nodata=-99, **PLACE)
    for name in ("a.raw", "a.hdr"):
        pixels, scene = load(name)
        assert (scene.kind, np.array_equal(pixels, cube)) == ("cube", True)
        np.testing.assert_array_equal(scene.valid, ~HOLE)
    assert [item.path.name for item in discover([Path()]).inputs] == ["a.raw"]
    assert placed("a.hdr")[1:3] == (PLACE["transform"], PLACE["crs"])
    os.truncate("a.raw", cube.nbytes - 2)
    with refused("shorter"):
        load("a.hdr")


def test_a_bmp_with_unusual_bit_fields():
    colour = np.dstack([texture(seed) for seed in range(3)]).astype("<u4")
    words = colour[::-1, :, 0] << 24 | colour[::-1, :, 1] << 4 | colour[::-1, :, 2] << 16
    header = struct.pack("<IiiHHI20x3I", 40, 72, 56, 1, 32, 3, 0xFF000000, 0xFF0, 0xFF0000)
    Path("a").write_bytes(b"BM" + struct.pack("<I4xI", 0, 66) + header + words.tobytes())
    np.testing.assert_array_equal(load("a")[0], colour)


def test_what_is_only_unsupported_is_not_called_damaged():
    tifffile.imwrite(file := io.BytesIO(), IMAGE, compression="zlib")
    with tifffile.TiffFile(io.BytesIO(file.getvalue())) as tiff:
        file.seek(tiff.pages.first.tags["Compression"].valueoffset)
    file.write(struct.pack("<H", 34661))
    Image.fromarray(IMAGE).save(jpeg := io.BytesIO(), "JPEG")
    twelve_bits = jpeg.getvalue().replace(b"\xff\xc0\x00\x0b\x08", b"\xff\xc1\x00\x0b\x0c")
    for content in (file.getvalue(), twelve_bits):
        Path("a").write_bytes(content)
        with refused("cannot decode this kind"):
            load("a")
