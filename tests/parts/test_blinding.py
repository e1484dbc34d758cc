"""Ordinary ways to blind a gate on parts, and to make it fail clean ones."""

import itertools

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

from embnorm_cli import detect, fit
from sample_images.simulate import plate
from tests.helpers import part, records, save
from tests.parts.test_fit import fails, heard, variant

pytestmark = [pytest.mark.usefixtures("weights"), pytest.mark.filterwarnings("ignore::UserWarning")]
PINK = np.array([0.85, 0.62, 0.58])


def pill(seed, colour=PINK, size=1, ground=(0.25, 0.36, 0.35), light=1):
    """A disc that lies anywhere near the middle of a rough ground."""
    rng = np.random.default_rng(seed)
    down, across = np.indices((64, 64)) - rng.uniform(27, 37, (2, 1, 1))
    radius = 16 * size * rng.uniform(0.98, 1.02)
    inside = np.clip(radius - np.hypot(down, across), 0, 1)[..., None]
    rough = 1 + 0.1 * ndimage.gaussian_filter(rng.standard_normal((64, 64, 1)), 0.8)
    pixels = inside * colour * rng.uniform(0.98, 1.02) + (1 - inside) * ground
    return np.rint(255 * np.clip(pixels * rough * light, 0, 1)).astype("u1")


@pytest.fixture(scope="module")
def pills(weights):
    return fit(map(pill, range(12)), threads=1)


@pytest.fixture(scope="module")
def plates(weights):
    return fit([plate(seed)[0] for seed in range(12)], threads=1)


@pytest.mark.parametrize(
    "count", [2, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 3, 4, 5, 6, 7, 8))]
)
def test_no_number_of_references_passes_a_plain_flaw(count):
    model = fit([part(seed) for seed in range(count)])
    assert all(fails(part(50, flaw), model) for flaw in ("scratch", "missing"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"colour": np.full(3, PINK.mean())}, "another colour"),
        ({"colour": 0.75 * PINK}, "darker"),
        ({"size": 1.15}, "larger"),
        ({"size": 0.85}, "smaller"),
    ],
)
def test_the_colour_and_the_size_of_a_part_are_content(pills, change, words):
    found, said = heard(detect, pill(40, **change), model=pills)
    assert found.anomalous
    assert words in said
    assert found.mask[28:36, 28:36].all()
    assert not fails(pill(40), pills)


@pytest.mark.parametrize("level", [0, 90, 255])
def test_an_empty_frame_fails(pills, level):
    assert fails(np.full((64, 64, 3), level, "u1"), pills)


@pytest.mark.parametrize("light", [0.8, 1.06, (1.04, 1, 0.96), (0.78, 0.85, 0.9)])
def test_a_change_that_the_ground_shares_is_the_light_s(pills, light):
    assert not fails(pill(40, light=np.array(light)), pills)
    assert fails(pill(40, 0.7 * PINK, light=np.array(light)), pills)


@pytest.mark.slow
@pytest.mark.parametrize("ground", [0, 1.5], ids=["black", "overexposed"])
def test_the_light_is_corrected_on_a_ground_that_hardly_shows_it(ground):
    model = fit(pill(seed, 0.7 * PINK, ground=ground) for seed in range(12))
    clean = pill(40, 0.7 * PINK, ground=ground)
    for light in (0.8, 1.05 if ground else 1.2, np.array([1.04, 1, 0.96])):
        assert not fails(np.minimum(clean * light, 255).round().astype("u1"), model)
    assert fails(pill(40, np.full(3, 0.7 * PINK.mean()), ground=ground), model)
    assert fails(pill(40, 0.35 * PINK, ground=ground), model)


def test_a_drift_of_the_white_balance_is_corrected_and_told(plates):
    plates.save("model")
    for name, flaw in (("clean", None), ("flawed", "scratch")):
        save(f"in/{name}.png", np.rint(plate(31, flaw)[0] * (1.04, 1, 0.96)).astype("u1"))
    clean, flawed = records("detect", "in", "--profile", "model", code=1)
    assert (clean["status"], flawed["status"]) == ("ok", "anomalous")
    assert clean["alignment"]["tint"] == pytest.approx([1.04, 1, 0.96], abs=0.01)


def test_a_failing_jpeg_says_that_its_references_were_not_compressed(plates):
    flawed = plate(31, "scratch")[0]
    assert "more compressed" in heard(detect, save("a.jpg", flawed, quality=70), model=plates)[1]
    assert "compressed" not in heard(detect, save("a.png", flawed), model=plates)[1]
    model = fit(save(f"{seed}.jpg", part(seed), quality=70) for seed in range(2))
    assert "compressed" not in heard(detect, "a.jpg", model=model)[1]


def spotted(pixels, places, radius, depth):
    rows, columns = np.indices(pixels.shape[:2])
    spots = np.any([np.hypot(rows - r, columns - c) <= radius for r, c in places], axis=0)
    return np.rint(pixels * (1 - depth * spots[..., None])).astype("u1")


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
@pytest.mark.parametrize("product", ["plates", "pills"])
def test_a_flaw_that_grows_darkens_or_recurs_never_starts_to_pass(request, product, seed):
    model, rng = request.getfixturevalue(product), np.random.default_rng(seed)
    clean = plate(40 + seed)[0] if product == "plates" else pill(40 + seed)
    side = len(clean)
    places = np.array(clean.shape[:2]) / 2 + rng.uniform(-0.17, 0.17, (40, 2)) * side
    for worse in (
        [(places[:1], share * side, 0.4) for share in (0.02, 0.05, 0.12, 0.25, 0.4)],
        [(places[:1], 0.06 * side, depth) for depth in (0.1, 0.3, 0.6, 1)],
        [(places[:count], 0.04 * side, 0.4) for count in (1, 3, 12, 40)],
    ):
        verdicts = [fails(spotted(clean, *flaw), model) for flaw in worse]
        assert verdicts == sorted(verdicts)
        assert verdicts[-1]


@pytest.mark.slow
def test_a_flaw_that_three_references_share_is_named_and_not_taken_for_normal():
    flawed = [plate(seed, "scratch")[0] for seed in range(60, 63)]
    model, said = heard(fit, [plate(seed)[0] for seed in range(17)] + flawed)
    assert all(f"images[{i}]: it stands far out" in said for i in (17, 18, 19))
    assert fails(plate(50, "scratch")[0], model)
    assert sum(fails(plate(seed)[0], model) for seed in range(30, 36)) <= 1


@pytest.mark.slow
def test_many_small_variants_do_not_widen_the_tolerances():
    colours = [[0, 1, 2], [1, 0, 0], [0, 0, 1], [1, 1, 0]]
    model = fit(variant(seed, colours[seed % 4]) for seed in range(12))
    assert all(fails(variant(50, colour, "scratch"), model) for colour in colours)


def listing(seed, shade=255, rows=slice(None)):
    """A rendered page with one live number, and a pale header."""
    picture = Image.new("RGB", (160, 200), "white")
    draw = ImageDraw.Draw(picture)
    draw.rectangle((0, 0, 160, 24), (250, 250, 250))
    draw.text((8, 6), f"Orders {seed}", "black")
    for top in range(40, 200, 50):
        draw.rectangle((10, top, 24, top + 12), "#2050c0")
    pixels = np.array(picture)
    pixels[rows][(pixels[rows] == 255).all(axis=2)] = shade
    return pixels


def test_a_whole_page_of_another_shade_scores_more_than_a_band_of_it():
    model = fit(map(listing, range(10, 14)))
    assert not fails(listing(12), model)
    for shade, rows in itertools.product((253, 250, 230), (np.s_[100:106], np.s_[60:130])):
        band, whole = (detect(listing(12, shade, r), model=model) for r in (rows, np.s_[:]))
        assert whole.score > max(band.score, model.threshold)
