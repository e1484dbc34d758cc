"""A released preset or model keeps its scores."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from embnorm_cli import Model, detect
from tests.helpers import records, save
from tests.released import cases
from tests.released.cases import CASES, CASES_1_1, thinned

HERE = Path(__file__).parent

# The mean and the 99th percentile of the relative error. Other processors' rounding moves
# the mean by up to 0.2%, and by 4% in a drawn pattern, where it decides between equal neighbours.
USUAL, ALLOWED = (0.004, 0.03), {"image-v1 drawn": (0.08, 0.5), "image-v1 range": (0.006, 0.1)}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", CASES | CASES_1_1)
def test_the_heatmap_is_the_released_one(name, request):
    make, options = (CASES | CASES_1_1)[name]
    if options["preset"] == "learned-v1":
        request.getfixturevalue("weights")
    found = detect(make(), **options)
    with np.load(HERE / ("heatmaps.npz" if name in CASES else "heatmaps_1_1.npz")) as stored:
        expected, levels = stored[name], stored[f"{name} score"]
    mean, most = ALLOWED.get(name, USUAL)
    error = np.abs(thinned(found.heatmap) / expected - 1)
    np.testing.assert_array_equal(np.isnan(thinned(found.heatmap)), np.isnan(expected))
    assert np.nanmean(error) < mean
    assert np.nanquantile(error, 0.99) < most
    assert [found.score, found.threshold] == pytest.approx(levels, rel=most)


def test_a_released_model_gives_its_heatmaps_and_verdicts(weights):
    model = Model.load(HERE / "model_v1.embnorm")
    with np.load(HERE / "model_v1.npz") as stored:
        images, heatmaps = stored["images"], stored["heatmaps"]
    for image, heatmap, fails in zip(images, heatmaps, (False, True, True), strict=True):
        found = detect(image, model=model)
        np.testing.assert_allclose(thinned(found.heatmap), heatmap, rtol=0.03, atol=0.03)
        assert found.mask.any() == fails


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("saved_again", [False, True])
def test_a_released_model_keeps_its_windows_holes_and_ignored_pixels(weights, saved_again):
    model = Model.load(HERE / "model_v1_wide.embnorm")
    if saved_again:
        model.save("again")
        assert json.loads(zipfile.ZipFile("again").read("model.json"))["version"] == 3
        model = Model.load("again")
    with np.load(HERE / "references_1_1.npz") as stored:
        heatmaps = stored["wide"]
    for image, expected in zip(cases.wide_images(), heatmaps, strict=True):
        found = detect(image, model=model)
        np.testing.assert_allclose(thinned(found.heatmap), expected, rtol=0.02, atol=0.002)


def plates():
    with np.load(HERE / "model_v1.npz") as stored:
        return stored["images"]


def test_a_model_of_version_1_warns_of_what_it_does_not_judge(weights):
    model, clean = Model.load(HERE / "model_v1.embnorm"), plates()[0]
    holed = clean / 255
    holed[3:6, 3:6] = np.nan
    for image, words in (
        (holed, "under 1% of it holds no data"),
        (np.roll(clean, 1, axis=1), "did not judge a strip"),
    ):
        with pytest.warns(UserWarning, match=words):
            detect(image, model=model)


@pytest.mark.slow
def test_a_model_of_version_1_explains_and_reviews_its_finding(weights):
    gate = save("flawed.png", plates()[1]), "--profile", HERE / "model_v1.embnorm"
    (found,) = records("detect", *gate, "--html", "review.html", code=1)
    (told,) = records("explain", *gate)
    assert told["settings"]["preset"] == found["settings"]["preset"] == "reference-v1"
    assert told["score"] == pytest.approx(found["score"])
    assert "the model&#39;s small copy" in Path("review.html").read_text("utf-8")
