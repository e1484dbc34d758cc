"""`compare` forgives only what a renderer did, however much else has changed."""

from functools import cache

import matplotlib
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFilter, ImageFont
from skimage import data

from embnorm_cli import compare
from tests.helpers import records, run, save

WORDS = ("order", "basket", "refund", "parcel", "voucher", "invoice", "address", "stock")
USUAL = {"count": "100", "price": "43.60", "ink": "#222222", "rule": "#e0e0e0", "slant": 0}
# These fail with any renderer. An indent might be another renderer's doing.
LARGE = [
    {"count": "1000"},
    {"price": "71.25"},
    {"ink": "#902020"},
    {"ink": "#707070"},
    {"rule": "#ffffff"},
    {"rule": "#f0b0b0"},
    {"slant": 0.2},
]
CHANGES = [*LARGE, {"indent": 3}, {"price": "43,60"}]


@cache
def row(word, fine, indent=0, **changed):
    """Text that is drawn `fine` times as large and shrunk is smoothed in another way."""
    look, font = USUAL | changed, ImageFont.load_default(15 * fine)
    picture = Image.new("RGB", (220 * fine, 28 * fine), "white")
    for left, text in ((10, word), (100 + indent, look["count"]), (160, look["price"])):
        ImageDraw.Draw(picture).text((left * fine, 19 * fine), text, look["ink"], font, "ls")
    shear = (1, look["slant"], -14 * fine * look["slant"], 0, 1, 0)
    picture = picture.transform(picture.size, Image.AFFINE, shear, Image.BICUBIC, fillcolor="white")
    picture = picture.reduce(fine)
    ImageDraw.Draw(picture).line((4, 26, 215, 26), look["rule"])
    return np.asarray(picture)


def table(changes=(), fine=1):
    """`changes` are pairs of a row and what has changed in it."""
    looks = [{} for _ in WORDS]
    for at, change in changes:
        looks[at] |= change
    return np.vstack([row(word, fine, **look) for word, look in zip(WORDS, looks, strict=True)])


def test_other_smoothing_passes_and_the_result_says_why():
    save("old/a.png", table()), save("old/b.png", table())
    save("new/a.png", table(fine=4)), save("new/b.png", table([(2, {"count": "1000"})]))
    a, b = (one["renderer"] for one in records("compare", "new", "--baseline", "old", code=1))
    assert (a["same"], b["same"]) == (False, True)
    assert a["identical"] < 0.3 * a["shapes"] < 0.9 * b["shapes"] < b["identical"]
    said = run("compare", "new", "--baseline", "old", code=1).stdout
    assert "; same renderer" in said
    assert str(compare("new/a.png", "old/a.png")).startswith("tolerated")
    assert str(compare("new/a.png", "old/a.png")).endswith("; another renderer")


@pytest.mark.parametrize("change", CHANGES, ids=str)
def test_a_change_fails_however_often_it_is_repeated(change):
    for count in (1, 2, 5, len(WORDS)):
        assert compare(table([(at, change) for at in range(count)]), table()).anomalous, count


@pytest.mark.parametrize("seed", range(6))
def test_more_changes_never_make_a_page_pass(seed):
    rng, changes = np.random.default_rng(seed), []
    for _ in range(6):
        change = CHANGES[rng.integers(len(CHANGES))]
        changes += [(at, change) for at in rng.permutation(len(WORDS))[: rng.integers(1, 9)]]
        assert compare(table(changes), table()).anomalous, changes


def sentence(text, font, size, fine, aside=(0, 0)):
    """Between two lines that never change, and so show the renderer."""
    font = ImageFont.truetype(f"{matplotlib.get_data_path()}/fonts/ttf/{font}.ttf", size * fine)
    picture = Image.new("RGB", (150 * fine, 64 * fine), "white")
    places = np.array([(5, 16), np.add((21, 37), aside), (5, 58)]) * fine
    for place, line in zip(places, ("voucher and basket", text, "Invoice 7 of 259"), strict=True):
        ImageDraw.Draw(picture).text(tuple(place), line, "#222222", font, "ls")
    return np.asarray(picture.reduce(fine))


@pytest.mark.parametrize("size", [11, 14])
@pytest.mark.parametrize("font", ["DejaVuSans", "DejaVuSerif", "STIXGeneral"])
def test_one_wrong_sign_in_small_type_fails_and_a_move_by_a_part_of_a_pixel_passes(font, size):
    for old, new in (("43.60", "43,60"), ("4,360", "4.360"), ("pay.", "pay,"), ("fill", "fili")):
        for fine in (1, 4):
            found = compare(sentence(new, font, size, fine), sentence(old, font, size, fine))
            assert (found.change, found.renderer["same"]) == ("changed", True), (new, fine)
    usual = sentence("Total: 43.60, i", font, size, 4)
    for aside in ((0.25, 0), (0.5, 0), (0.5, 0.5), (0, 0.25)):
        assert not compare(sentence("Total: 43.60, i", font, size, 4, aside), usual).anomalous


def test_a_small_photograph_beside_a_name_may_be_resampled():
    new, old = (sentence("        Anna Miller", "DejaVuSans", 13, 4).copy() for _ in range(2))
    for page, how in ((new, Image.BILINEAR), (old, Image.LANCZOS)):
        page[21:45, 24:48] = Image.fromarray(data.astronaut()).resize((24, 24), how)
    assert compare(new, old).change == "tolerated"


def test_a_rule_that_moves_by_a_pixel_passes_wherever_a_band_of_rows_ends():
    old = np.full((600, 1280), 255, "u1")
    old[10:590:7, 40:600] = 120
    new = old.copy()
    old[12:590:7, 700:1200], new[13:591:7, 700:1200] = 120, 120
    for top in range(7):
        assert compare(new[top:], old[top:]).change == "tolerated"


def test_a_wider_page_hides_no_larger_move():
    usual, moved = (table([(3, {"indent": by})]) for by in (0, 6))
    for page, fails in ((usual, False), (moved, True)):
        assert compare(np.pad(page, ((0, 0), (0, 1), (0, 0)), "edge"), usual).anomalous == fails


@pytest.mark.parametrize("change", LARGE, ids=str)
def test_other_smoothing_never_hides_a_large_change(change):
    for rows in ([3], range(len(WORDS))):
        assert compare(table([(at, change) for at in rows], fine=4), table()).anomalous, rows


@pytest.mark.parametrize(
    "change", [{"ink": "#2050c0"}, {"count": "7254", "price": "98.17"}], ids=str
)
def test_other_text_or_colour_in_every_row_is_not_another_renderer(change):
    assert compare(table([(at, change) for at in range(len(WORDS))]), table()).renderer["same"]


def test_a_photograph_may_be_resampled_and_dithered_but_not_blurred():
    def page(photo):
        return np.hstack(
            [table(), np.pad(photo, ((62, 62), (30, 30), (0, 0)), constant_values=255)]
        )

    cat = Image.fromarray(data.chelsea())
    sharp = cat.resize((150, 100), Image.LANCZOS)
    noise = np.random.default_rng(0).integers(-1, 2, (100, 150, 3))
    for harmless in (cat.resize(sharp.size, Image.BILINEAR), (sharp + noise).clip(0, 255)):
        assert compare(page(np.asarray(harmless, "u1")), page(sharp)).change == "tolerated"
    assert compare(page(sharp.filter(ImageFilter.GaussianBlur(1.2))), page(sharp)).anomalous
