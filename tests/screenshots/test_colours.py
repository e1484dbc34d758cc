"""Colours that sRGB cannot hold, and the chunks by which a PNG names its colours."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import ImageCms
from PIL.PngImagePlugin import PngInfo

from embnorm_cli import compare
from embnorm_cli.files.colour import PRIMARIES, rgb_profile
from tests.helpers import save

P3 = rgb_profile(PRIMARIES[12])
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
P3_CODES, SRGB_CODES, HDR_CODES = (bytes([*two, 0, 1]) for two in ((12, 13), (1, 13), (9, 16)))
P3_POINTS = struct.pack(">8I", 31270, 32900, 68000, 32000, 26500, 69000, 15000, 6000)
SRGB_POINTS = struct.pack(">8I", 31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000)
LINEAR, USUAL = (100000).to_bytes(4), (45455).to_bytes(4)
# By the matrix and the curve in CSS Color 4: what it is in sRGB, if it is in P3 or is linear.
COLOUR, FROM_P3, FROM_LINEAR = (200, 100, 50), (215, 93, 31), (229, 168, 122)


def png(name, colour, icc=None, **chunks):
    info, pixels = PngInfo(), np.full((40, 60, 3), 255, np.uint8)
    pixels[10:30, 10:50] = colour
    for chunk, content in chunks.items():
        info.add(chunk.encode(), content)
    return save(name, pixels, pnginfo=info, icc_profile=icc)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("tag", [{"icc": P3}, {"cICP": P3_CODES}, {"cHRM": P3_POINTS}])
def test_colours_that_srgb_clips_still_differ(tag, exact):
    red = png("red.png", (255, 0, 0), **tag)
    assert compare(png("a.png", (255, 0, 0), **tag), red, exact=exact).change == "same"
    assert compare(png("b.png", (240, 10, 10), **tag), red, exact=exact).change == "changed"
    assert compare(png("c.png", (255, 0, 0)), red, exact=exact).change == "changed"


def test_exact_sees_one_level_of_a_profile_and_of_16_bits():
    assert compare(
        png("a.png", (255, 0, 1), P3), png("b.png", (255, 0, 0), P3), exact=True
    ).anomalous
    old = np.full((40, 60, 3), 30000, np.uint16)
    Path("old.png").write_bytes(imagecodecs.png_encode(old))
    assert compare(old, "old.png", exact=True).change == "same"
    old[7, 9, 2] += 1
    assert np.argwhere(compare(old, "old.png", exact=True).mask).tolist() == [[7, 9]]


@pytest.mark.parametrize(
    ("tags", "shown"),
    [
        ({"cICP": P3_CODES, "icc": SRGB}, FROM_P3),
        ({"cICP": SRGB_CODES, "icc": P3}, COLOUR),
        ({"cICP": HDR_CODES, "icc": P3}, FROM_P3),
        ({"icc": P3, "sRGB": b"\0", "gAMA": LINEAR}, FROM_P3),
        ({"sRGB": b"\0", "gAMA": LINEAR, "cHRM": P3_POINTS}, COLOUR),
        ({"cHRM": P3_POINTS}, FROM_P3),
        ({"gAMA": LINEAR}, FROM_LINEAR),
        ({"gAMA": USUAL, "cHRM": SRGB_POINTS}, COLOUR),
    ],
)
def test_the_first_colour_chunk_in_pngs_order_counts(tags, shown):
    found = compare(png("a.png", COLOUR, **tags), png("b.png", shown))
    assert not found.anomalous
    np.testing.assert_allclose(found._overlay()[20, 30], shown, atol=1)


@pytest.mark.parametrize("tag", [{"cICP": HDR_CODES}, {"cHRM": bytes(32)}])
def test_chunks_that_cannot_be_applied_are_said(tag):
    with pytest.warns(UserWarning, match="colour profile cannot be applied"):
        assert compare(png("a.png", COLOUR, **tag), png("b.png", COLOUR)).change == "same"
