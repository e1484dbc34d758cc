"""A broken file gives a refusal: never a traceback, a hang or part of the image."""

import io
import re
import struct
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from embnorm_cli import InputError, detect
from embnorm_cli.files.read import open_raster
from embnorm_cli.files.stacks import split
from embnorm_cli.files.writers import write_tiff
from tests.helpers import load, refused, texture

IMAGE = texture(shape=(24, 32))
STACK = np.array([IMAGE, IMAGE + 1, IMAGE + 2])


def encoded(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


FILES = {
    form: encoded(lambda file, form=form: Image.fromarray(IMAGE).save(file, form))
    for form in ("PNG", "JPEG", "BMP", "GIF", "WEBP", "PPM", "TIFF")
} | {
    "npy": encoded(lambda file: np.save(file, IMAGE)),
    "tiled": encoded(lambda file: tifffile.imwrite(file, IMAGE, tile=(16, 16), compression="zlib")),
    "stack": encoded(lambda file: tifffile.imwrite(file, STACK, photometric="minisblack")),
    "pages": encoded(
        lambda f: tifffile.imwrite(
            f, STACK, photometric="minisblack", metadata=None, compression="lzw"
        )
    ),
    "imagej": encoded(
        lambda f: tifffile.imwrite(f, STACK, imagej=True, truncate=True, metadata={"axes": "TYX"})
    ),
    "ome": encoded(
        lambda f: tifffile.imwrite(
            f, STACK, ome=True, photometric="minisblack", metadata={"axes": "TYX"}
        )
    ),
    "animation": encoded(
        lambda f: Image.fromarray(IMAGE).save(
            f, "GIF", save_all=True, append_images=list(map(Image.fromarray, STACK[1:]))
        )
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_cut_short_is_refused_or_whole(name):
    data = FILES[name]
    Path("a").write_bytes(data)
    whole = load("a")[0]
    for length in range(0, len(data), 7):
        Path("a").write_bytes(data[:length])
        with suppress(InputError):
            np.testing.assert_array_equal(load("a")[0], whole, err_msg=f"cut at {length}")


@settings(max_examples=600)
@given(
    name=st.sampled_from(list(FILES)),
    flips=st.lists(
        st.tuples(st.integers(0, 300) | st.integers(0, 4000), st.integers(1, 255)),
        min_size=1,
        max_size=4,
    ),
)
def test_flipped_bytes_give_an_image_or_a_refusal(name, flips):
    data = bytearray(FILES[name])
    for place, bits in flips:
        data[place % len(data)] ^= bits
    Path("a").write_bytes(data)
    with suppress(InputError), open_raster(Path("a"), limit=1) as raster:
        scene = split(raster, None, None)[0].load()
        assert scene.pixels.ndim == 3
        assert scene.valid.shape == scene.shape
        write_tiff(file := io.BytesIO(), scene.valid.astype(np.float32), raster.placement, {})
        assert file.getvalue()


@pytest.mark.parametrize(
    ("content", "cause", "way_out"),
    [
        (b"", "empty", "again"),
        (b"BMW service notes, not a bitmap", "not an image", "PNG"),
        (
            b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n",
            "LFS pointer",
            "git lfs pull",
        ),
        (
            FILES["PNG"][:16] + struct.pack(">II", 10**5, 10**5) + FILES["PNG"][24:],
            "above the limit",
            "--max-megapixels 10000",
        ),
        (b"P5 100000 100000 255\n", "above the limit", "--max-megapixels"),
        (
            FILES["BMP"][:18] + struct.pack("<ii", 10**5, 10**5) + FILES["BMP"][26:],
            "above the limit",
            "--max-megapixels",
        ),
        (encoded(lambda file: np.save(file, np.array([{}, {}]))), "pickled", "numbers"),
        (encoded(lambda file: np.save(file, np.array([["a"]]))), "not numbers", "Convert"),
        (encoded(lambda file: np.save(file, np.arange(9))), "not an image", "--stack"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_cause_is_named(content, cause, way_out):
    Path("a.png").write_bytes(content)
    with refused(cause) as caught:
        load("a.png")
    assert way_out in caught.value.way_out


def test_the_limit_holds_for_tiff_and_can_be_raised():
    tifffile.imwrite("a.tif", shape=(2000, 1000), dtype="u1")
    with refused(option="--max-megapixels") as caught, open_raster(Path("a.tif"), limit=1):
        pass
    assert "--max-megapixels 2" in caught.value.way_out
    with open_raster(Path("a.tif"), limit=2) as raster:
        assert raster.read(0, 0).pixels.shape == (2000, 1000, 1)


@pytest.mark.parametrize(
    "content",
    [
        b"P5 100000 100000 255\n",
        encoded(lambda file: np.save(file, np.zeros((40, 40, 40)))),
        encoded(lambda file: np.save(file, np.arange(9))),
        encoded(
            lambda file: tifffile.imwrite(
                file, np.array([STACK, STACK]), imagej=True, metadata={"axes": "TZYX"}
            )
        ),
    ],
    ids=["too large", "unnamed axes", "one axis", "time and Z"],
)
def test_python_gets_no_advice_that_only_the_command_can_follow(content):
    Path("a").write_bytes(content)
    with refused() as caught:
        detect("a")
    assert not re.search('--|max_megapixels|"frames"|or frames[.]', caught.value.way_out)
