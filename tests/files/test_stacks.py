"""Axes come from the file, and no frame is lost."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from embnorm_cli.files.read import open_raster
from embnorm_cli.files.stacks import split
from tests.helpers import load, refused, texture

FRAMES = np.array([texture(seed) for seed in range(12)])


def parts(stack=None, channel=None):
    with open_raster(Path("a.tif")) as raster:
        return {part.name: part.load() for part in split(raster, stack, channel)}


@pytest.mark.parametrize("count", [3, 12])
@pytest.mark.parametrize(
    "options",
    [
        {"photometric": "minisblack"},
        {"photometric": "minisblack", "metadata": None, "compression": "lzw"},
        {"imagej": True, "metadata": {"axes": "TYX"}},
        {"imagej": True, "metadata": {"axes": "TYX"}, "truncate": True, "byteorder": ">"},
        {"ome": True, "metadata": {"axes": "TYX"}, "photometric": "minisblack"},
    ],
)
def test_time_or_unlabelled_pages_are_a_movie(count, options):
    deep = FRAMES[:count] * np.uint16(100)
    tifffile.imwrite("a.tif", deep, **options)
    frames, scene = load("a.tif")
    assert scene.kind == "movie"
    np.testing.assert_array_equal(frames, deep)


@pytest.mark.parametrize("step", [1, 5])
def test_frames_that_were_appended(step):
    for start in range(0, 12, step):
        tifffile.imwrite(
            "a.tif", FRAMES[start : start + step].squeeze(), append=True, photometric="minisblack"
        )
    np.testing.assert_array_equal(load("a.tif")[0], FRAMES)


@pytest.mark.parametrize("form", ["GIF", "PNG", "WEBP"])
def test_an_animation_is_a_movie(form):
    first, *others = map(Image.fromarray, FRAMES)
    first.save("a", form, save_all=True, append_images=others, lossless=True)
    np.testing.assert_array_equal(load("a")[0], FRAMES)


def test_z_is_an_image_a_slice_unless_told_otherwise():
    tifffile.imwrite("a.tif", FRAMES, imagej=True, metadata={"axes": "ZYX"})
    np.testing.assert_array_equal(parts()["z003"].pixels[..., 0], FRAMES[3])
    assert len(parts()) == 12
    np.testing.assert_array_equal(load("a.tif", "traces")[0], FRAMES)
    np.testing.assert_array_equal(load("a.tif", "bands")[0], np.moveaxis(FRAMES, 0, 2))


def test_time_with_z_asks_and_then_obeys():
    block = FRAMES.reshape(3, 2, 2, 56, 72)
    tifffile.imwrite("a.tif", block, imagej=True, metadata={"axes": "TZCYX"})
    with refused(option="--stack") as caught:
        parts()
    assert "--stack traces" in caught.value.way_out
    assert list(parts("traces")) == ["z000", "z001"]
    np.testing.assert_array_equal(load("a.tif", "traces", channel=1)[0], block[:, 0, 1])
    np.testing.assert_array_equal(
        parts("frames")["t002_z001"].pixels, np.moveaxis(block[2, 1], 0, 2)
    )
    with refused("no channel 2", "--channel"):
        parts("frames", channel=2)


@pytest.mark.parametrize(("bands", "kind"), [(8, "image"), (9, "cube")])
def test_many_bands_are_a_cube(bands, kind):
    tifffile.imwrite("a.tif", FRAMES[:bands], planarconfig="separate", photometric="minisblack")
    assert (parts()[""].kind, parts()[""].pixels.shape[2]) == (kind, bands)


def test_named_axes_beat_the_layout_of_pages():
    cube = np.moveaxis(FRAMES, 0, 2)
    tifffile.imwrite("a.tif", cube, metadata={"axes": "YXC"}, photometric="minisblack")
    np.testing.assert_array_equal(load("a.tif")[0], cube)


def test_the_channels_of_one_plane_can_be_taken_apart():
    tifffile.imwrite("a.tif", FRAMES[:2], planarconfig="separate", photometric="minisblack")
    assert list(parts("frames")) == ["c000", "c001"]
    np.testing.assert_array_equal(parts("frames")["c001"].pixels[..., 0], FRAMES[1])
    np.testing.assert_array_equal(load("a.tif", "traces")[0], FRAMES[:2])
    assert list(parts("frames", channel=1)) == [""]
    with refused("needs several frames", "--stack"):
        parts("traces", channel=1)


def test_a_three_dimensional_array_needs_stack():
    np.save("a.npy", FRAMES)
    with refused(option="--stack") as caught:
        load("a.npy")
    assert "--stack traces" in caught.value.way_out
    np.testing.assert_array_equal(load("a.npy", "traces")[0], FRAMES)


def test_images_of_different_sizes_are_not_cut_to_the_first():
    tifffile.imwrite("a.tif", FRAMES[0])
    tifffile.imwrite("a.tif", FRAMES[1, :50], append=True)
    with refused("different sizes"):
        parts()
