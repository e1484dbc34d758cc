"""AVIF, HEIC, JPEG 2000 and JPEG XL give what was saved: depth, alpha, orientation and profile."""

import io
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import rasterio
from PIL import Image, ImageCms, ImageOps

from embnorm_cli.files.colour import in_srgb
from embnorm_cli.files.read import open_raster
from embnorm_cli.run.discover import discover
from embnorm_cli.run.workers import memory_needed
from embnorm_cli.support.monitor import Monitor
from tests.helpers import load, refused, texture

RGB = np.dstack([texture(seed, (66, 90)) for seed in range(3)])
HOLE = np.zeros((66, 90), bool)
HOLE[16:32, 32:48] = True
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
# It shows red as blue, and blue as red.
SWAPPING = SRGB.replace(b"rXYZ", b"tXYZ").replace(b"bXYZ", b"rXYZ").replace(b"tXYZ", b"bXYZ")


def saved(image, form, **options):
    image.save(file := io.BytesIO(), form, **options)
    return file.getvalue()


def heic(*pictures, **options):
    """The decoder that embnorm uses cannot encode."""
    photos = pytest.importorskip("pillow_heif").HeifFile()
    for pixels in pictures:
        mode = {1: "L", 3: "RGB", 4: "RGBA"}[np.atleast_3d(pixels).shape[2]]
        mode += ";16" if pixels.itemsize == 2 else ""
        photos.add_frombytes(mode, pixels.shape[1::-1], pixels.tobytes())
    photos.save(file := io.BytesIO(), quality=-1, chroma=444, matrix_coefficients=0, **options)
    return file.getvalue()


def jp2(pixels, bits=8, **options):
    bands = np.moveaxis(np.atleast_3d(pixels), 2, 0)
    options |= dict(zip(("count", "height", "width"), bands.shape, strict=True))
    options |= {"reversible": True, "quality": 100, "nbits": bits, "alpha": len(bands) == 4}
    with rasterio.Env(GDAL_PAM_ENABLED=False), rasterio.MemoryFile(ext="jp2") as file:
        with file.open(driver="JP2OpenJPEG", dtype=pixels.dtype, **options) as dataset:
            dataset.write(bands)
        return file.read()


LOSSLESS = {
    "avif": lambda pixels, bits: imagecodecs.avif_encode(
        pixels, 100, speed=10, bitspersample=bits, numthreads=1
    ),
    "heic": lambda pixels, bits: heic(pixels << (8 * pixels.itemsize - bits)),
    "jp2": jp2,
    "jxl": lambda pixels, bits: imagecodecs.jpegxl_encode(
        pixels, lossless=True, effort=1, bitspersample=bits
    ),
}
pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def read(data):
    Path("a").write_bytes(data)
    return load("a")


@pytest.mark.parametrize("form", LOSSLESS)
@pytest.mark.parametrize("bits", [8, 10])
@pytest.mark.parametrize("alpha", [False, True])
def test_depth_and_alpha_are_kept(form, bits, alpha):
    top = 2**bits - 1
    colours = RGB if bits == 8 else 4 * RGB.astype("u2") + RGB[::-1] % 4
    stored = np.dstack([colours, np.where(HOLE, 0, top).astype(colours.dtype)])
    pixels, scene = read(LOSSLESS[form](stored if alpha else colours, bits))
    np.testing.assert_array_equal(scene.valid, ~(HOLE & alpha))
    assert pixels.dtype == colours.dtype
    np.testing.assert_array_equal(pixels[~HOLE] >> (8 * pixels.itemsize - bits), colours[~HOLE])
    if alpha:
        assert scene.alpha.max() == np.iinfo(pixels.dtype).max


def test_twelve_bits_of_avif():
    grey = 16 * RGB[..., 0].astype("u2") + RGB[..., 1] % 16
    np.testing.assert_array_equal(read(LOSSLESS["avif"](grey, 12))[0][..., 0] >> 4, grey)


@pytest.mark.parametrize("form", ["avif", "heic", "jxl"])
@pytest.mark.parametrize("orientation", [2, 3, 5, 6, 8])
def test_a_photo_is_turned_upright(form, orientation):
    image = Image.fromarray(RGB[..., 0]).convert("RGB")
    image.getexif()[274] = orientation
    exif, expected = image.getexif().tobytes(), np.asarray(ImageOps.exif_transpose(image))
    if form == "heic":
        data = heic(np.asarray(image), exif=exif)
    elif form == "avif":
        data = saved(image, "AVIF", exif=exif, quality=100, speed=10)
    else:
        data = imagecodecs.jpegxl_encode_jpeg(saved(image, "JPEG", exif=exif, quality=100))
    np.testing.assert_allclose(read(data)[0][..., 0], expected[..., 0], atol=3)


@pytest.mark.parametrize("form", ["avif", "heic", "jp2"])
def test_the_colour_profile_counts(form):
    if form == "heic":
        data = heic(RGB, icc_profile=SWAPPING)
    elif form == "avif":
        options = {"quality": 100, "speed": 10, "subsampling": "4:4:4"}
        data = saved(Image.fromarray(RGB), "AVIF", icc_profile=SWAPPING, **options)
    else:

        def box(name, content):
            return (8 + len(content)).to_bytes(4) + name + content

        data = saved(Image.fromarray(RGB), "JPEG2000")
        start, colours = data.index(b"jp2h") - 4, data.index(b"colr") - 4
        header = data[start + 8 : colours] + box(b"colr", b"\2\0\0" + SWAPPING)
        data = data[:start] + box(b"jp2h", header) + data[colours + 15 :]
    shown = in_srgb(read(data)[1], Monitor(print, warn=pytest.fail))
    np.testing.assert_allclose(shown.pixels, RGB[..., ::-1], atol=4)


@pytest.mark.parametrize("wide", [False, True])
def test_colours_that_cannot_be_converted_are_not_taken_for_srgb_in_silence(wide):
    jpeg = saved(Image.fromarray(RGB), "JPEG", icc_profile=SWAPPING if wide else None)
    primaries = 12 if wide else 1  # Display P3, or sRGB.
    avif = saved(Image.fromarray(RGB), "AVIF", speed=10)
    for data in (
        imagecodecs.jpegxl_encode_jpeg(jpeg),
        avif.replace(b"nclx\0\1", b"nclx" + primaries.to_bytes(2)),
        heic(RGB, color_primaries=primaries),
    ):
        said = []
        in_srgb(read(data)[1], Monitor(print, warn=said.append))
        assert len(said) == wide


def test_jpeg_2000_keeps_its_measurements_and_its_place():
    bands = 9 * np.dstack([RGB, RGB[::-1]]).astype("u2")
    place = {"crs": "EPSG:32632", "transform": rasterio.Affine(2, 0, 5e5, 0, -2, 4e6)}
    np.testing.assert_array_equal(read(jp2(bands, 12, **place))[0], bands)
    with open_raster(Path("a")) as raster:
        assert raster.placement.crs == "EPSG:32632"
        assert raster.placement.affine == (2, 0, 5e5 + 1, 0, -2, 4e6 - 1)
    np.testing.assert_array_equal(read(jp2(RGB, codec="J2K"))[0], RGB)
    ink = saved(Image.fromarray(RGB).convert("CMYK"), "JPEG2000")
    np.testing.assert_array_equal(read(ink)[0], RGB)


def test_no_picture_of_a_file_is_passed_over():
    Path("a").write_bytes(heic(RGB, RGB[::-1]))
    with open_raster(Path("a")) as raster:
        # The encoder is lossless for the first photo alone.
        np.testing.assert_allclose(raster.read(0, raster.depths - 1).pixels, RGB[::-1], atol=1)
    frames = np.array([RGB, RGB[::-1]])
    with refused("animated JPEG XL"):
        read(imagecodecs.jpegxl_encode(frames, effort=1))
    assert read(LOSSLESS["avif"](frames, 8))[1].movie.length == 2


@pytest.mark.parametrize("form", LOSSLESS)
def test_a_photo_cut_short_is_refused(form):
    data = LOSSLESS[form](RGB, 8)
    for length in [*range(1, 500, 13), *range(500, len(data) - 8, 997), len(data) - 8]:
        with refused() as refusal:
            read(data[:length])
        assert "\n" not in str(refusal.value)
        assert length < 500 or "truncated" in refusal.value.cause


@pytest.mark.parametrize("form", LOSSLESS)
@pytest.mark.parametrize("shape", [(66, 90), (64, 80), (66, 88)])
def test_the_size_is_known_before_decoding(form, shape):
    Path("a").write_bytes(LOSSLESS[form](RGB[: shape[0], : shape[1]].copy(), 8))
    declared = f"declares {shape[1]}x{shape[0]}"
    with refused(declared, "--max-megapixels"), open_raster(Path("a"), limit=0.005):
        pass


@pytest.mark.parametrize("form", LOSSLESS)
def test_a_small_file_of_many_pixels_gets_its_memory(form):
    Path("a").write_bytes(LOSSLESS[form](np.zeros((300, 400, 3), "u1"), 8))
    assert memory_needed(Path("a")) - memory_needed(Path("absent")) > 300 * 400 * 14


def test_a_folder_gives_them_by_content_and_no_video():
    for form, encode in LOSSLESS.items():
        Path(form).write_bytes(encode(RGB, 8))
    Path("film.mov").write_bytes(b"\0\0\0\x14ftypqt  \0\0\0\0qt  ")
    assert [one.path.name for one in discover([Path()]).inputs] == list(LOSSLESS)
