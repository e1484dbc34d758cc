"""What `compare` passes and fails, on pages whose changes are known."""

import numpy as np
import pytest
from PIL import Image, ImageCms, ImageDraw, ImageFont
from skimage import data

from embnorm_cli import compare
from tests.helpers import near, refused, save

WORDS = ("order", "basket", "refund", "parcel", "voucher", "invoice", "address", "stock")


def page(price="43.60", *, aside=0.0, lines=8, ink="black", paper="white", button=240):
    """Drawn four times as large and shrunk, so that text can lie at parts of a pixel."""
    picture, rng = Image.new("RGB", (1280, 96 * lines + 160), paper), np.random.default_rng(0)
    draw, font = ImageDraw.Draw(picture), ImageFont.load_default(56)
    draw.rectangle((0, 0, 1280, 79), "#2050c0")
    for line in range(lines):
        top = 120 + 96 * line
        draw.text((40 + 4 * aside, top + 4 * aside), " ".join(rng.choice(WORDS, 2)), ink, font)
        draw.text(
            (680 + 4 * aside, top), price if line == 3 else f"{rng.integers(99)}.50", ink, font
        )
    draw.rectangle((4 * button, 120, 4 * button + 159, 183), "#20a050")
    return np.array(picture.reduce(4))


PAGE, PRICE = page(), (110, 182)


@pytest.mark.parametrize("aside", [0.25, 0.5, 0.75])
def test_text_at_other_parts_of_a_pixel_passes_and_one_wrong_digit_in_it_fails(aside):
    assert compare(page(aside=aside), PAGE).change == "tolerated"
    (region,) = compare(page("48.60", aside=aside), PAGE).regions
    top, left, bottom, right = region.bbox
    assert near(region, PRICE)
    assert max(bottom - top, right - left) < 16


@pytest.mark.parametrize(
    "changed",
    [
        {"price": "43,60"},
        {"price": "34.60"},
        {"button": 245},
        {"ink": "#b00000"},
        {"paper": "#f7f7f7"},
    ],
    ids=str,
)
def test_small_and_faint_changes_fail(changed):
    assert compare(page(**changed), PAGE).change == "changed"


def test_exact_fails_one_level_of_one_pixel():
    other = PAGE.copy()
    other[200, 300, 0] -= 1
    assert compare(other, PAGE).change == "tolerated"
    assert compare(other, PAGE, exact=True).regions[0].bbox == (200, 300, 201, 301)
    assert compare(PAGE[:-1], PAGE, exact=True).anomalous


def test_a_darker_photograph_fails():
    photo = data.astronaut()[::2, ::2]
    assert compare((photo * 0.93).astype("u1"), photo).anomalous


@pytest.mark.parametrize("keeps_height", [False, True])
def test_inserted_rows_are_the_only_finding(keeps_height):
    banner = np.full((41, 320, 3), (250, 230, 150), "u1")
    longer = np.vstack([PAGE[:76], banner, PAGE[76:]])
    found = compare(longer[: len(PAGE)] if keeps_height else longer, PAGE)
    assert found.edits == ["41 rows inserted at 76"]
    assert [region.bbox for region in found.regions] == [(76, 0, 117, 320)]
    assert compare(PAGE, longer).edits == ["41 rows removed at 76"]


def test_a_change_below_inserted_rows_is_found_too():
    other = np.vstack([PAGE[:76], np.zeros((30, 320, 3), "u1"), page("48.60")[76:]])
    assert near(compare(other, PAGE).regions[1], np.add(PRICE, (30, 0)))


def test_a_sidebar_that_stays_is_not_marked():
    sidebar = page(lines=12)[:, :100]
    before, after = (np.hstack([page(lines=12), page(lines=12), sidebar]) for _ in range(2))
    after[106:, :640], after[76:106, :640] = before[76:-30, :640], 0
    assert [region.bbox[::2] for region in compare(after, before).regions] == [(76, 106)]


def padded(top=0, left=0, bottom=0, right=0):
    return np.pad(PAGE, ((top, bottom), (left, right), (0, 0)), "edge")


@pytest.mark.parametrize(
    ("other", "edits", "change"),
    [
        (PAGE[:, :-15], ["15 px narrower"], "tolerated"),
        (padded(bottom=1), ["1 px taller"], "tolerated"),
        (padded(left=7)[:, :-7], ["moved 7 px right"], "tolerated"),
        (padded(right=60), ["60 px wider"], "changed"),
        (padded(bottom=60), ["60 px taller"], "changed"),
        (PAGE[:-30], ["30 px shorter"], "changed"),
        (PAGE.repeat(2, 0).repeat(2, 1), ["its pixel ratio is 2 times the baseline's"], "changed"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_margins_and_sizes_are_said(other, edits, change):
    found = compare(other, PAGE)
    assert (found.edits, found.change) == (edits, change)


def test_a_margin_that_is_not_blank_fails():
    wider = padded(right=12)
    wider[150:160, -9:-3] = 0
    assert compare(wider, PAGE).anomalous
    assert compare(PAGE, wider).anomalous


def test_a_badge_and_a_single_pixel_are_judged():
    assert compare(page("48.60")[99:121, 170:194], PAGE[99:121, 170:194]).anomalous
    assert compare(np.zeros((1, 1), "u1"), np.full((1, 1), 255, "u1")).anomalous


def test_an_ignored_clock_moves_with_its_rows():
    ignore = np.zeros(PAGE.shape[:2], bool)
    ignore[98:122, 165:230] = True
    assert compare(page("99:99"), PAGE, ignore=ignore).change == "same"
    other = np.vstack([PAGE[:76], np.zeros((30, 320, 3), "u1"), page("99:99")[76:]])
    assert len(compare(other, PAGE, ignore=ignore).regions) == 1


def test_opacity_is_content():
    solid = np.dstack([PAGE, np.full(PAGE.shape[:2], 255, "u1")])
    clear = solid.copy()
    clear[200:220, 280:300, 3] = 200
    assert compare(save("solid.png", solid), save("rgb.png", PAGE)).change == "same"
    assert near(compare(save("clear.png", clear), "rgb.png").regions[0], (210, 290), within=14)


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.webp"])
def test_a_colour_profile_is_applied(name):
    # sRGB, with the tags of its red and its blue swapped.
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    profile = profile.replace(b"rXYZ", b"?XYZ").replace(b"bXYZ", b"rXYZ").replace(b"?XYZ", b"bXYZ")
    swapped = np.ascontiguousarray(PAGE[..., ::-1])
    assert not compare(save(name, swapped, icc_profile=profile, lossless=True), PAGE).anomalous
    assert compare(swapped, PAGE).anomalous


def test_a_broken_profile_is_said_and_data_are_refused():
    with pytest.warns(UserWarning, match="colour profile cannot be applied"):
        assert compare(save("a.png", PAGE, icc_profile=b"junk"), PAGE).change == "same"
    with refused("not colours"):
        compare(PAGE * 1.0, PAGE)
