"""A released preset or model keeps its scores."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import tifffile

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


def released(name):
    with np.load(HERE / "references_1_1.npz") as stored:
        return stored[name]


def assert_released(heatmaps, name):
    for heatmap, expected in zip(heatmaps, released(name), strict=True):
        np.testing.assert_allclose(thinned(heatmap), expected, rtol=0.02, atol=0.002)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_released_model_keeps_its_windows_holes_and_ignored_pixels(weights):
    model = Model.load(HERE / "model_v1_wide.embnorm")
    assert_released([detect(image, model=model).heatmap for image in cases.wide_images()], "wide")


def saved(images):
    return [save(f"in/{number:02}.png", image) for number, image in enumerate(images)]


@pytest.mark.slow
def test_a_fit_gives_the_released_threshold_and_findings(weights):
    (found,) = records("fit", *saved(cases.washers_to_fit()), "--preset", "reference-v1")
    assert found["threshold"] == pytest.approx(released("threshold"), rel=0.02)
    assert (found["copies"], found["weakest_spot"]) == tuple(released("copies and spot"))
    assert found["set_aside"] == released("set aside").tolist()
    stored = json.loads(zipfile.ZipFile("model.embnorm").read("model.json"))
    assert (stored["version"], stored["recipe"]) == (1, "reference-v1")
    assert stored["fit"]["scores"] == pytest.approx(released("scores"), rel=0.02)


@pytest.mark.parametrize("choice", [("--preset", "together-v1"), ("--fail-above", 100)])
@pytest.mark.slow
def test_a_batch_gives_the_released_heatmaps(weights, choice):
    found = records("detect", *saved(cases.washers_together()), "--together", *choice)
    assert_released([tifffile.imread(one["heatmap"]) for one in found], "together")
