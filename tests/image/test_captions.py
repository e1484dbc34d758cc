"""Captions and frames are left out and named, hide no flaw, and are fill to a gate."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from benchmarks.recurring import flawed
from embnorm_cli import detect
from embnorm_cli.image.cleaning import framing_of, without_framing
from embnorm_cli.scene import Detail, Scene
from embnorm_cli.support.monitor import SILENT
from tests.helpers import near, run, save, spotted, texture

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHAPE, STAIN = (150, 200), (60, 90)
Y, X = np.indices(SHAPE)


def stained():
    return (texture(0, SHAPE) - 45 * (np.hypot(Y - STAIN[0], X - STAIN[1]) < 5)).astype("u1")


def drawn(pixels, draw):
    image = Image.fromarray(pixels).convert("RGB")
    draw(ImageDraw.Draw(image))
    return np.asarray(image)


def write(pen, place, text, colour="white", size=14, **options):
    pen.text(place, text, colour, ImageFont.load_default(size), **options)


def dated(pixels, text="2024/05/17", colour="white"):
    return drawn(pixels, lambda pen: write(pen, (115, 128), text, colour))


def scale_bar(pen):
    write(pen, (140, 116), "50 nm")
    pen.rectangle((125, 136, 190, 140), "white")


def ruler(pen):
    for number in range(1, 5):
        write(pen, (40 * number, 140), f"{number + 1}0", anchor="ms")
        pen.line((40 * number, 143, 40 * number, 150), "white")


def colour_bar(pen):
    write(pen, (165, 4), "26.0")
    write(pen, (165, 130), "18.5")
    for row in range(24, 127):
        pen.line((180, row, 190, row), (2 * row, 0, 255 - 2 * row))


def framed(inside, level, softness=0.5):
    share = ndimage.gaussian_filter(inside.astype(float), softness)
    frame = level + np.random.default_rng(1).normal(0, 1.5, SHAPE)
    return np.rint(share * stained() + (1 - share) * frame).astype("u1")


def as_jpeg(pixels):
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "JPEG", quality=88)
    return np.asarray(Image.open(file))


def left_out(pixels):
    scene = Scene(np.atleast_3d(pixels), np.ones(pixels.shape[:2], bool))
    return np.logical_or(*framing_of(scene))


ROUND = np.hypot(Y - 75, X - 100) < 68
ASKEW = (abs(X - 100 + 0.06 * (Y - 75)) < 80) & (abs(Y - 75 - 0.06 * (X - 100)) < 58)
CAPTIONED = {
    "date": dated(stained()),
    "orange date": dated(stained(), colour=(255, 150, 30)),
    "black date": dated(stained(), colour="black"),
    "scale bar": drawn(stained(), scale_bar),
    "ruler": drawn(stained(), ruler),
    "colour bar": drawn(stained(), colour_bar),
}
FRAMED = {"eyepiece": framed(ROUND, 9, 2), "lid": framed(ASKEW, 243)}


@pytest.mark.parametrize("name", CAPTIONED | FRAMED)
def test_it_is_left_out_and_the_stain_comes_first(name):
    image = (CAPTIONED | FRAMED)[name]
    added = np.abs(np.atleast_3d(image) - stained()[..., None].astype(int)).max(axis=2) > 40
    with pytest.warns(UserWarning, match="a frame" if name in FRAMED else "a caption"):
        found = detect(as_jpeg(image))
    assert near(found.regions[0], STAIN)
    assert np.isnan(found.heatmap[added]).all()
    assert not np.isnan(found.heatmap[ndimage.distance_transform_edt(~added) > 12]).any()


def test_of_a_figure_only_the_picture_is_kept():
    figure = Figure((4, 3), dpi=100)
    axes = figure.subplots()
    figure.colorbar(axes.imshow(stained()))
    axes.set_title("Sample 12")
    figure.savefig("a.png")
    rows, columns = np.nonzero(~left_out(np.asarray(Image.open("a.png").convert("RGB"))))
    left, bottom, right, top = axes.get_window_extent().extents
    kept = columns.min(), 300 - rows.max(), columns.max(), 300 - rows.min()
    np.testing.assert_allclose(kept, (left, bottom, right, top), atol=6)


FLAWS = {
    "scratch": lambda pen: pen.line((60, 50, 110, 75), "white", 2),
    "scratch along the border": lambda pen: pen.line((20, 10, 80, 10), "white", 2),
    "scratches": lambda pen: [pen.line((x, 8, x + 3, 20), "white") for x in range(20, 60, 6)],
    "zigzag": lambda pen: pen.line([(20 + 6 * i, 8 + i % 2 * 10) for i in range(9)], "white"),
    "hot spot": lambda pen: pen.circle((20, 15), 5, "white"),
    "hot spots": lambda pen: [pen.circle((x, 15), 4, "white") for x in range(20, 70, 12)],
    "hot spot beside the caption": lambda pen: pen.circle((100, 136), 5, "white"),
    "scratch beside the caption": lambda pen: pen.line((130, 100, 160, 122), "white", 2),
}


@pytest.mark.parametrize("flaw", FLAWS.values(), ids=FLAWS)
def test_a_white_flaw_is_found_with_or_without_a_caption(flaw):
    where = drawn(np.zeros(SHAPE, "u1"), flaw).any(axis=2)
    assert not left_out(drawn(texture(0, SHAPE), flaw)).any()
    found = detect(drawn(dated(texture(0, SHAPE)), flaw))
    assert np.isnan(found.heatmap[136, 150])
    assert not np.isnan(found.heatmap[where]).any()
    first = found.regions[0]
    assert ndimage.distance_transform_edt(~where)[first.row, first.col] < 6


@pytest.mark.parametrize("kind", ["dark", "bright"])
def test_many_mottled_discs_are_no_caption(kind):
    for seed in range(20, 26):
        assert not left_out(flawed(seed, kind, 40)).any()
        assert not left_out(flawed(seed, kind, 64)).any()


@pytest.mark.parametrize("strength", [90, 255, -255])
@pytest.mark.parametrize("shape", "OXC")
def test_rows_of_one_shape_are_no_caption_even_beside_one(shape, strength, request):
    if strength == 90 and shape in "OC":
        reason = "the texture shows through faint hairline curves, so the copies look unlike"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))

    def rows(pen):
        for row, column in np.ndindex(2, 8):
            write(pen, (10 + 18 * column, 2 + 17 * row), shape)

    ink = drawn(np.zeros(SHAPE, "u1"), rows)[..., 0] / 255
    image = (texture(0, SHAPE) + strength * ink).clip(0, 255).astype("u1")
    assert not left_out(image).any()
    where = left_out(dated(image))
    assert where[136, 150]
    assert not where[ink > 0].any()


@pytest.mark.parametrize("text", ["00:00:10", "2022/02/22", "2000/01/01 00:00"])
def test_a_caption_may_repeat_its_digits(text):
    image = drawn(stained(), lambda pen: write(pen, (70, 128), text))
    assert left_out(image)[image[..., 0] > 200].all()


def test_a_thing_on_the_frame_and_a_second_picture_are_kept():
    spot = np.hypot(Y - 20, X - 18) < 6
    where = left_out(np.where(spot, 255, FRAMED["eyepiece"]).astype("u1"))
    assert where[-1, -1]
    assert not where[spot].any()
    panels = (abs(abs(X - 100) - 55) < 32) & (abs(Y - 75) < 60)
    assert not left_out(framed(panels, 243))[panels].any()


def test_the_text_of_a_page_or_a_drawing_is_no_caption():
    def page(pen):
        for row in range(5, 140, 18):
            write(pen, (8, row), "Some words on a page, 2024", "black")

    def drawing(pen):
        pen.rectangle((30, 30, 170, 110), "navy")
        write(pen, (8, 128), "Figure 2024/05", "black")

    for draw in (page, drawing):
        assert not left_out(drawn(np.full(SHAPE, 240, "u1"), draw)).any()


def test_the_command_says_what_it_left_out_and_how_to_keep_it():
    save("a.png", CAPTIONED["date"])
    said = " ".join(run("detect", "a.png", "--outputs", "none").stderr.split())
    assert "a caption (bottom, bottom right), and was left out" in said
    assert "--nodata none" in said


@pytest.mark.parametrize("options", [{"nodata": "none"}, {"preset": "image-v2"}], ids=str)
def test_it_is_kept_on_request_and_by_the_presets_of_stored_profiles(options):
    for image in (CAPTIONED["date"], FRAMED["lid"]):
        assert not np.isnan(detect(image, **options).heatmap).any()


def test_any_type_and_any_size_has_its_caption_left_out():
    grey = CAPTIONED["date"][..., 0]
    ink = grey > 200
    for pixels in (grey.astype("u2") * 257, grey / 255):
        assert left_out(pixels)[ink].all()
    large = texture(1, (900, 1200))
    large[-150:, -200:] = grey
    large = large.repeat(2, 0).repeat(2, 1)
    where = left_out(large)
    assert where[large > 200].all()
    assert where.mean() < 0.003


def test_a_streamed_image_loses_its_caption_at_full_size():
    full = CAPTIONED["date"].repeat(3, 0).repeat(3, 1)
    whole = Scene(full, np.ones(full.shape[:2], bool))
    scene = Scene(full[::3, ::3], np.ones(SHAPE, bool), detail=Detail(whole.shape, 3, whole.band))
    part = without_framing(scene, SILENT).cut(slice(200, 450), slice(100, 600))
    assert not part.valid[part.pixels[..., 0] > 200].any()
    assert part.valid.mean() > 0.85


def test_undeclared_it_fails_a_gate_even_around_a_turned_picture():
    turned = ndimage.rotate(np.ones((128, 184)), 6, reshape=True, order=0)[:150, :200] > 0
    turned = np.pad(
        turned, [(0, side - own) for side, own in zip(SHAPE, turned.shape, strict=True)]
    )
    assert not detect(np.where(turned, stained(), 0).astype("u1"), threshold=1e5).anomalous
    for image in (CAPTIONED["date"], FRAMED["eyepiece"], framed(turned, 243)):
        found = detect(image, threshold=1e5)
        assert found.anomalous
        assert found.mask[left_out(image)].all()
    assert not detect(
        CAPTIONED["date"], threshold=1e5, ignore_boxes=[(125, 110, 150, 200)]
    ).anomalous


def test_a_profile_of_dated_images_passes_another_date_but_no_flaw_and_no_lost_part():
    for seed in range(4):
        save(f"good/{seed}.png", dated(texture(seed, SHAPE), f"2024/5/1{seed}"))
    run("calibrate", "good", "-o", "gate.json", "--false-alarm-rate", 0.2)
    later = dated(texture(0, SHAPE), "2024/10/28")
    passed = detect(later, profile="gate.json")
    assert np.isnan(passed.heatmap[136, 150])
    assert not passed.anomalous
    assert detect(dated(spotted(0, SHAPE)), profile="gate.json").anomalous
    lost = np.where(X[..., None] < 12, 0, later).astype("u1")
    assert detect(lost, profile="gate.json").mask[:, :12].all()


def test_a_row_of_dark_stitches_is_no_caption_as_its_ink_is_not_black():
    light = texture(0, SHAPE) + np.uint8(70)
    assert left_out(dated(light, colour="black")).any()
    assert not left_out(dated(light, colour=(80, 80, 80))).any()
