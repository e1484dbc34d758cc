"""Files as microscopes and ImageJ write them."""

import os
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from embnorm_cli.files.read import open_raster
from tests.helpers import load, refused, texture

FRAMES = np.array([texture(seed) for seed in range(12)])


def ome(name, frames, images):
    """Each image has its planned times and channels, and the (file, page, t, c) of its planes."""
    text = f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:{name}">'
    for times, channels, planes in images:
        sizes = f'SizeX="72" SizeY="56" SizeZ="1" SizeC="{channels}" SizeT="{times}"'
        text += f'<Image><Pixels DimensionOrder="XYCZT" Type="uint8" {sizes}>'
        for file, page, t, c in planes:
            text += f'<TiffData IFD="{page}" FirstT="{t}" FirstC="{c}" PlaneCount="1">'
            text += f'<UUID FileName="{file}">urn:{file}</UUID></TiffData>'
        text += "</Pixels></Image>"
    tifffile.imwrite(name, frames, description=text + "</OME>", metadata=None, photometric=1)


def warnings_of(name):
    with open_raster(Path(name)) as raster:
        return " ".join(raster.warnings)


def test_each_position_gives_its_own_pixels_also_alone_or_renamed():
    images = [(1, 1, [(f"{i}.tif", 0, 0, 0)]) for i in range(3)]
    for i in range(3):
        ome(f"{i}.tif", FRAMES[i], images)
    for i in range(3):
        np.testing.assert_array_equal(load(f"{i}.tif")[0][..., 0], FRAMES[i])
    assert not warnings_of("1.tif")
    Path("0.tif").unlink(), Path("1.tif").rename("new.tif")
    np.testing.assert_array_equal(load("new.tif")[0][..., 0], FRAMES[1])
    assert "such as 0.tif" in warnings_of("new.tif")


def test_an_acquisition_that_was_stopped_gives_its_whole_frames():
    ome("a.tif", FRAMES[:9], [(6, 2, [("a.tif", i, i // 2, i % 2) for i in range(12)])])
    np.testing.assert_array_equal(load("a.tif", channel=1)[0], FRAMES[1:8:2])
    assert "only 8 of its 12" in warnings_of("a.tif")


def test_frames_after_a_lost_file_keep_their_numbers():
    images = [(4, 1, [(f"{t}.tif", 0, t, 0) for t in range(4)])]
    for t in (0, 2, 3):
        ome(f"{t}.tif", FRAMES[t], images)
    frames, scene = load("0.tif")
    np.testing.assert_array_equal(frames, FRAMES[[0, 2, 3]])
    assert scene.movie.kept.tolist() == [True, False, True, True]


def test_a_set_never_leads_out_of_its_folder():
    Path("in").mkdir()
    tifffile.imwrite("b.tif", FRAMES[1])
    ome("in/a.tif", FRAMES[0], [(2, 1, [("in/a.tif", 0, 0, 0), ("../b.tif", 0, 1, 0)])])
    assert load("in/a.tif")[1].kind == "image"


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "jpeg", "photometric": 1},
        {"compression": "zlib", "photometric": 1},
        {"photometric": 1, "metadata": None},
        {"imagej": True, "truncate": True},
        {"imagej": True},
    ],
)
@pytest.mark.parametrize("lost", [0.01, 1 / 3])
def test_a_movie_that_is_cut_short_is_refused(options, lost):
    tifffile.imwrite("a.tif", FRAMES, **options)
    os.truncate("a.tif", int(Path("a.tif").stat().st_size * (1 - lost)))
    with refused("truncated"):
        load("a.tif", "traces")


@pytest.mark.parametrize("metadata", [None, {}])
@pytest.mark.parametrize("preview", ["thinned", "averaged", None])
def test_a_smaller_page_is_dropped_only_if_it_is_a_preview(preview, metadata):
    averaged = np.asarray(Image.fromarray(FRAMES[0]).reduce(2))
    second = {"thinned": FRAMES[0, ::2, ::2], "averaged": averaged, None: FRAMES[1, ::2, ::2]}
    for page in (FRAMES[0], second[preview]):
        tifffile.imwrite("a.tif", page, append=True, metadata=metadata)
    if preview:
        np.testing.assert_array_equal(load("a.tif")[0][..., 0], FRAMES[0])
    else:
        with refused("different sizes"):
            load("a.tif")


def test_units_are_unescaped_and_the_y_unit_counts():
    tifffile.imwrite("a.tif", FRAMES[0], imagej=True, metadata={"unit": "\\u00B5m"})
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 250, "PhysicalSizeYUnit": "nm"}
    tifffile.imwrite("b.tif", FRAMES[0], ome=True, metadata=sizes)
    with open_raster(Path("a.tif")) as imagej, open_raster(Path("b.tif")) as sized:
        assert imagej.placement.unit == sized.placement.unit == "µm"
        assert sized.placement.resolution == pytest.approx((2, 4))


@pytest.mark.parametrize("dtype", [">u2", "u1"])
def test_an_animated_png_keeps_its_depth_and_skips_its_default_image(dtype):
    frames = (FRAMES[:3] * np.uint16(200 if dtype == ">u2" else 1)).astype(dtype)

    def packed(pixels):
        return zlib.compress(b"".join(b"\0" + row.tobytes() for row in pixels))

    header = struct.pack(">IIB4x", 72, 56, 8 * frames.itemsize)
    chunks = [b"IHDR" + header, b"acTL" + struct.pack(">II", 2, 0), b"IDAT" + packed(frames[0])]
    for i, (piece, left) in enumerate([(frames[1], 0), (frames[2, :, 30:], 30)]):
        chunks += [b"fcTL" + struct.pack(">5I2H2x", 2 * i, 72 - left, 56, left, 0, 1, 1)]
        chunks += [b"fdAT" + struct.pack(">I", 2 * i + 1) + packed(piece)]
    body = (
        struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c))
        for c in (*chunks, b"IEND")
    )
    Path("a").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(body))
    frames[2, :, :30] = frames[1, :, :30]
    np.testing.assert_array_equal(load("a")[0], frames[1:])
