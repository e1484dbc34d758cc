"""`fit` and its gate, through the Python API."""

import io
import json
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

from embnorm_cli import Model, detect, fit
from sample_images.simulate import plate
from tests.helpers import HOLE, SCRATCH, near, part, refused, texture

pytestmark = [pytest.mark.usefixtures("weights"), pytest.mark.filterwarnings("ignore::UserWarning")]
CLEAN = [part(seed) for seed in range(20)]


@pytest.fixture(scope="module")
def model(weights):
    return fit(CLEAN, threads=1)


def fails(image, model):
    found = detect(image, model=model, threads=1)
    assert found.mask.any() == (found.score > model.threshold)
    return found.mask.any()


def heard(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments, **options), " ".join(str(one.message) for one in caught)


def page(icon="triangle"):
    picture = Image.new("RGB", (96, 64), "white")
    draw = ImageDraw.Draw(picture)
    draw.rectangle((0, 0, 96, 12), "#2050c0")
    draw.text((6, 22), "Orders", "black")
    draw.regular_polygon((70, 45, 6), 3 if icon == "triangle" else 4, fill="#c03020")
    return np.asarray(picture)


def test_flaws_fail_where_they_are_and_clean_parts_pass(model):
    for flaw, place in (("scratch", SCRATCH), ("missing", HOLE)):
        assert near(detect(part(50, flaw), model=model).regions[0], place)
    assert sum(fails(part(seed), model) for seed in range(30, 50)) <= 2


@pytest.mark.parametrize(
    "frame",
    [
        np.zeros((48, 64, 3), "u1"),
        np.full((48, 64), 255, "u1"),
        ndimage.gaussian_filter(part(30), (1.5, 1.5, 0)),
        page(),
        texture(),
        np.where(np.arange(64)[:, None] < 3, part(30) / 255, np.nan),
    ],
    ids=["black", "white", "blurred", "page", "another product", "almost no data"],
)
def test_a_wrong_frame_is_anomalous(model, frame):
    assert fails(frame, model)


def test_a_slight_shift_or_more_light_passes(model):
    assert not fails(np.roll(CLEAN[3], 1, axis=1), model)
    assert not fails(np.rint(CLEAN[3] * 1.05).astype("u1"), model)


def test_another_size_or_type_is_judged_with_a_warning(model):
    found, said = heard(detect, part(50, "missing").repeat(2, 0).repeat(2, 1), model=model)
    assert "it is 128x96 and the references are 64x48" in said
    assert near(found.regions[0], np.multiply(HOLE, 2))
    found, said = heard(detect, CLEAN[0] * np.uint16(257), model=model)
    assert (found.mask.any(), "uint16" in said) == (False, True)


@pytest.mark.slow
def test_flawed_references_are_named_and_do_not_blind_the_gate():
    spoilt = [*CLEAN[:17], part(60, "scratch"), part(61, "missing"), texture(shape=(48, 64))]
    model, said = heard(fit, spoilt)
    assert {i for i in (17, 18, 19) if f"images[{i}]: it stands far out" in said} == {17, 18, 19}
    assert "of clean images may fail" in said
    assert fails(part(50, "scratch"), model)
    assert fails(part(50, "missing"), model)


@pytest.mark.slow
def test_near_copies_do_not_lower_the_threshold():
    rng = np.random.default_rng(0)
    noisy = [(one + rng.integers(0, 2, one.shape)).astype("u1") for one in CLEAN[:6] * 2]
    model, said = heard(fit, CLEAN[:6] + CLEAN[:6] + noisy)
    assert "(18 are copies" in said
    assert sum(fails(part(seed), model) for seed in range(30, 40)) <= 2


@pytest.mark.parametrize("count", [1, 20])
def test_identical_references_pass_their_picture_and_fail_a_changed_icon(count):
    model, said = heard(fit, [page()] * count)
    assert ("one picture" in said, bool(said)) == (count == 1, count == 1)
    rounded = page() + np.random.default_rng(0).integers(-1, 2, page().shape)
    assert not fails(page(), model)
    assert not fails(rounded.clip(0, 255).astype("u1"), model)
    assert near(detect(page("square"), model=model).regions[0], (45, 70))


@pytest.mark.parametrize(
    "convert",
    [
        lambda image: image[..., 1],
        lambda image: image * np.uint16(12),
        lambda image: image * 1e-9 - 4,
        lambda image: image[..., :2],
        lambda image: np.dstack([image] * 4) * np.arange(1, 13),
    ],
    ids=["grey", "12 bits", "float", "2 channels", "12 channels"],
)
@pytest.mark.slow
def test_every_sort_of_pixel_is_fitted_and_stored(convert):
    stack = "bands" if convert(CLEAN[0]).shape[-1] == 12 else None
    fit(map(convert, CLEAN[:6]), stack=stack).save("model")
    model = Model.load("model")
    clean, flawed = (detect(convert(part(50, flaw)), model=model) for flaw in (None, "missing"))
    assert near(flawed.regions[0], HOLE)
    assert flawed.score > 2 * model.threshold > 2 * clean.score


def test_ignored_pixels_are_stored_and_have_no_bearing():
    ignore = np.zeros((48, 64), bool)
    ignore[:6] = True
    fit(CLEAN[:6], ignore=ignore, ignore_boxes=[(28, 44, 42, 58)]).save("model")
    model, changed = Model.load("model"), CLEAN[0].copy()
    ignore[28:42, 44:58] = True
    changed[ignore] = 255
    found = detect(changed, model=model)
    assert np.array_equal(np.isnan(found.heatmap), ignore)
    assert not found.mask.any()
    with refused("would change the scores", "--ignore-box"):
        detect(changed, model=model, ignore_boxes=[(0, 0, 9, 9)])


def test_threads_change_no_byte_and_no_verdict(model):
    model.save("one"), fit(CLEAN, threads=2).save("two")
    assert Path("one").read_bytes() == Path("two").read_bytes()
    scores = [
        detect(part(30), model=one, threads=n).score
        for one, n in ((model, 1), (Model.load("two"), 2))
    ]
    assert scores[0] == pytest.approx(scores[1], rel=1e-3)


def test_rounding_noise_in_the_model_hardly_moves_a_score(model):
    def rounded(data):
        array = np.load(io.BytesIO(data))
        return npy((array * np.random.default_rng(0).normal(1, 1e-5, array.shape)).astype("f4"))

    other = Model.load(edited(model, "axes.npy", rounded))
    for image in (part(30), part(31, "scratch")):
        assert detect(image, model=other).score == pytest.approx(
            detect(image, model=model).score, rel=0.01
        )


def test_many_references_keep_the_bank_small_and_all_set_the_threshold():
    tiny = [texture(seed, (16, 16)) for seed in range(60)]
    fit(tiny, false_alarm_rate=0.02).save("model")
    stored = json.loads(zipfile.ZipFile("model").read("model.json"))
    assert len(stored["references"]) <= 32
    assert len(stored["fit"]["scores"]) > 50


def test_what_does_not_apply_is_refused(model):
    for call, words in (
        (lambda: detect(CLEAN[0], model=model, eigenvectors=9), "does not apply"),
        (lambda: detect(CLEAN[0][..., :2], model=model), "of 2 channels"),
        (lambda: detect(CLEAN[0], model="file"), "Model.load"),
        (lambda: fit(CLEAN[0]), "one image"),
        (lambda: fit([]), "no images"),
        (lambda: fit(CLEAN[:3], false_alarm_rate=0.05), "at least 19"),
        (lambda: fit([np.ones((9, 20, 20))], stack="traces"), "is a movie"),
    ):
        with refused(words):
            call()


def npy(array):
    np.save(file := io.BytesIO(), array, allow_pickle=True)
    return file.getvalue()


def edited(model, name, change):
    model.save("whole")
    with zipfile.ZipFile("whole") as old, zipfile.ZipFile("edited", "w", 8) as new:
        for entry in old.namelist():
            if (data := change(old.read(entry)) if entry == name else old.read(entry)) is not None:
                new.writestr(entry, data)
    return "edited"


def setting(**values):
    return lambda data: json.dumps(json.loads(data) | values)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("model.json", setting(version=4), "version 4"),
        ("model.json", setting(page_recipe="baseline-v9"), "know the recipe"),
        ("model.json", setting(recipe="reference-v9"), "know the recipe"),
        ("model.json", setting(threshold=float("nan")), "damaged: threshold"),
        ("model.json", setting(references=[]), "damaged"),
        ("model.json", lambda data: None, "not an embnorm model"),
        ("tokens.npy", lambda data: None, "tokens.npy. is missing"),
        ("tokens.npy", lambda data: data.replace(b"48), }" + b" " * 9, b"48000000000), }"), "size"),
        ("mean.npy", lambda data: npy(np.array([print])), "another size or type"),
        ("mean.npy", lambda data: bytes(200_000_001), "more data than any model"),
        ("mean.npy", lambda data: npy(np.full(1152, np.nan, "f4")), "holds NaN"),
        ("tolerance0.npy", lambda data: npy(0 * np.load(io.BytesIO(data))), "not above 0"),
        ("picture0.jpg", lambda data: b"junk", "damaged"),
    ],
)
def test_a_bad_model_is_refused(model, name, change, words):
    with refused(words) as caught:
        Model.load(edited(model, name, change))
    assert caught.value.file == "edited"
    assert ("Upgrade" in caught.value.way_out) == (words in ("version 4", "know the recipe"))


def variant(seed, channels, flaw=None):
    """The plate with its green seal in another colour."""
    return plate(seed, flaw)[0][..., channels]


@pytest.mark.parametrize("counts", [(17, 3), (7, 7, 6), (50, 3)])
@pytest.mark.slow
def test_variants_of_a_product_share_a_model(counts):
    colours = [[0, 1, 2], [1, 0, 0], [0, 0, 1]][: len(counts)]
    seeds = iter(range(100, 200))
    kinds = zip(colours, counts, strict=True)
    model, said = heard(fit, [variant(next(seeds), c) for c, n in kinds for _ in range(n)])
    assert model._model.findings.copies == 0, said
    for colour in colours:
        assert sum(fails(variant(seed, colour), model) for seed in range(30, 35)) <= 2
        assert fails(variant(50, colour, "missing"), model)


def test_a_detection_has_a_verdict_only_under_a_gate(model):
    flawed = part(50, "missing")
    assert detect(flawed, model=model).anomalous is True
    assert detect(flawed, model=model, min_flaw=2000).anomalous is False
    assert detect(flawed, model=model, threshold=1e6).anomalous is False
    assert detect(texture()).anomalous is None
    assert detect(texture(), threshold=1e6).anomalous is False
    with refused("blank"):
        detect(np.zeros((48, 64)), threshold=50)
