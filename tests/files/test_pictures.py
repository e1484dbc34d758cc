"""Every ordinary way to save a picture gives back its pixels."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from embnorm_cli.files.masks import read_mask
from tests.helpers import load, save, spotted, texture

GREY = spotted()
COLOUR = np.dstack([GREY, texture(1), texture(2)])
DEEP = COLOUR.astype(np.uint16) + 40_000
HOLE = np.zeros(GREY.shape, bool)
HOLE[40:, :20] = True
ALPHA = np.where(HOLE, 0, 255).astype(np.uint8)


def same(path, expected, valid=True):
    pixels, scene = load(path)
    np.testing.assert_array_equal(scene.valid, np.broadcast_to(valid, scene.shape))
    np.testing.assert_array_equal(
        pixels[scene.valid], np.atleast_3d(expected)[scene.valid], strict=False
    )
    assert pixels.shape == np.atleast_3d(expected).shape


@pytest.mark.parametrize("form", ["PNG", "BMP", "PPM", "TIFF", "WEBP"])
@pytest.mark.parametrize("pixels", [GREY, COLOUR])
def test_the_reader_goes_by_content(form, pixels):
    same(save("wrong.jpg", pixels, format=form, lossless=True), pixels)


@pytest.mark.parametrize("form", ["PNG", "BMP", "GIF", "TIFF"])
def test_a_palette_is_applied(form):
    image = Image.fromarray(COLOUR).quantize(60)
    image.save("a", form)
    same("a", np.asarray(image.convert("RGB")) * np.uint16(256 if form == "TIFF" else 1))


@pytest.mark.parametrize("form", ["PNG", "BMP", "TIFF", "PPM"])
def test_one_bit(form):
    same(save("a", GREY > 100, format=form), (GREY > 100) * 255)


def test_sixteen_bits_are_kept():
    Path("a.png").write_bytes(imagecodecs.png_encode(DEEP))
    Path("a.ppm").write_bytes(b"P6\n# a comment\n72 56\n65535\n" + DEEP.astype(">u2").tobytes())
    Path("text.ppm").write_text("P3 72 56 65535\n" + " ".join(map(str, DEEP.ravel())))
    for name in ("a.png", "a.ppm", "text.ppm"):
        same(name, DEEP)


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"mode": "CMYK"}])
def test_jpeg(options):
    Image.fromarray(COLOUR).convert(options.pop("mode", "RGB")).save(
        "a.jpg", quality=98, subsampling=0, **options
    )
    assert np.abs(load("a.jpg")[0] - COLOUR.astype(int)).mean() < 2


def test_a_phone_jpeg_with_a_second_picture_is_one_image():
    Image.fromarray(COLOUR).save(
        "a.jpg", "MPO", save_all=True, append_images=[Image.new("RGB", (9, 9))]
    )
    assert load("a.jpg")[0].shape == COLOUR.shape


@pytest.mark.parametrize("orientation", range(10))
@pytest.mark.parametrize("form", ["JPEG", "PNG", "WEBP", "TIFF"])
def test_orientation_is_that_of_a_viewer(form, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    if form == "TIFF":
        tifffile.imwrite("a", COLOUR, extratags=[(274, "H", 1, orientation, True)])
    shown = Image.open(
        save("b" if form == "TIFF" else "a", COLOUR, format=form.replace("TIFF", "PNG"), exif=exif)
    )
    same("a", np.asarray(ImageOps.exif_transpose(shown)))


@pytest.mark.parametrize("form", ["PNG", "WEBP", "TIFF"])
def test_transparent_pixels_are_left_out(form):
    same(save("a", np.dstack([COLOUR, ALPHA]), format=form, lossless=True), COLOUR, ~HOLE)


@pytest.mark.parametrize("form", ["PNG", "GIF"])
def test_a_transparent_colour_is_left_out(form):
    same(save("a", np.where(HOLE, 0, GREY), format=form, transparency=0), GREY, ~HOLE)


def test_a_fourth_band_that_is_called_alpha_is_kept():
    bands = np.dstack([COLOUR, texture(3)]) - np.float32(100)
    tifffile.imwrite("a.tif", bands, photometric="rgb", extrasamples=["unassalpha"])
    same("a.tif", bands)


@pytest.mark.parametrize(
    "options",
    [
        *(
            {"compression": name}
            for name in ("lzw", "zlib", "packbits", "zstd", "lzma", "jpeg2000")
        ),
        {"compression": "zlib", "predictor": True},
        {"tile": (32, 32)},
        {"bigtiff": True},
        {"byteorder": ">"},
        {"ome": True},
        {"rowsperstrip": 1},
    ],
)
def test_tiff_layouts(options):
    tifffile.imwrite("a.tif", DEEP, photometric="rgb", **options)
    same("a.tif", DEEP)


def test_tiff_with_jpeg_inside():
    tifffile.imwrite("a.tif", np.dstack([GREY, GREY // 2, GREY]), compression="jpeg", tile=(32, 32))
    assert np.abs(load("a.tif")[0][..., 1] - GREY / 2).mean() < 3


@pytest.mark.parametrize("dtype", ["i1", "i2", "u4", "f2", "f4", "f8"])
def test_tiff_and_npy_types(dtype):
    pixels = (GREY - 120.0).astype("i1").astype(dtype)
    tifffile.imwrite("a.tif", pixels)
    np.save("a.npy", np.asfortranarray(pixels))
    same("a.tif", pixels)
    same("a.npy", pixels)


@pytest.mark.parametrize(
    "options",
    [
        {"planarconfig": "separate", "photometric": "rgb"},
        {"planarconfig": "separate", "photometric": "minisblack"},
        {"imagej": True, "metadata": {"axes": "CYX"}},
        {"ome": True, "metadata": {"axes": "CYX"}, "photometric": "minisblack"},
    ],
)
def test_planes_that_are_channels(options):
    tifffile.imwrite("a.tif", np.moveaxis(COLOUR, 2, 0), **options)
    same("a.tif", COLOUR)


def test_arrays_saved_with_no_thought_for_axes():
    bands = np.dstack([COLOUR, GREY, GREY + 1])
    tifffile.imwrite("a.tif", bands)
    np.save("a.npy", GREY[None])
    same("a.tif", bands)
    same("a.npy", GREY)


def test_min_is_white():
    tifffile.imwrite("a.tif", 255 - GREY, photometric="miniswhite")
    same("a.tif", GREY)


@pytest.mark.parametrize("small_first", [False, True])
@pytest.mark.parametrize("flagged", [0, 1])
def test_a_thumbnail_is_no_frame(small_first, flagged):
    pages = [(GREY, 0), (GREY[::4, ::4], flagged)]
    with tifffile.TiffWriter("a.tif") as tiff:
        for pixels, kind in pages[::-1] if small_first else pages:
            tiff.write(pixels, subfiletype=kind, metadata=None)
    same("a.tif", GREY)


def test_overviews_and_a_mask_page():
    with tifffile.TiffWriter("a.tif") as tiff:
        tiff.write(COLOUR, metadata=None)
        tiff.write(~HOLE, subfiletype=4, photometric="mask", metadata=None)
        tiff.write(COLOUR[::2, ::2], subfiletype=1, metadata=None)
        tiff.write(~HOLE[::2, ::2], subfiletype=5, photometric="mask", metadata=None)
    same("a.tif", COLOUR, ~HOLE)


@pytest.mark.parametrize(
    ("dtype", "value", "text"),
    [
        ("u1", 0, "0"),
        ("i2", -9999, "-9999"),
        ("f4", -3.4e38, "-3.4e38"),
        ("f4", np.finfo("f4").min, "-3.40282e+38"),
        ("f4", np.nan, "nan"),
    ],
)
def test_nodata(dtype, value, text):
    pixels = np.where(HOLE[..., None], value, COLOUR.astype(float)).astype(dtype)
    pixels[5, 5, 0] = 0  # Black in one channel is a colour.
    tifffile.imwrite("a.tif", pixels, photometric="rgb", extratags=[(42113, "s", 0, text, True)])
    same("a.tif", pixels, ~HOLE)


def test_a_dead_band_does_not_blank_the_image():
    np.save("a.npy", np.dstack([COLOUR, np.full(GREY.shape, np.nan)]))
    same("a.npy", COLOUR)


def test_a_mask_may_be_painted_in_any_way():
    black_on_clear = np.dstack([0 * COLOUR, 255 - ALPHA])
    for pixels in (HOLE, HOLE.astype(np.uint8), 255 - ALPHA, black_on_clear):
        np.testing.assert_array_equal(read_mask(save("m.png", pixels)), HOLE)
    np.testing.assert_array_equal(read_mask(save("m.jpg", 255 - ALPHA)), HOLE)
