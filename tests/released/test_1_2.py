"""The recipes and the files of 1.2.0 keep their results."""

import json
import zipfile

import numpy as np
import pytest

from embnorm_cli.files.marks import read_marks
from tests.released.cases_1_2 import HEATMAPS, HERE, MODELS, fitted, fitted_mask, summary

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def released(name):
    with np.load(HERE / "results_1_2.npz") as stored:
        return stored[name]


@pytest.mark.parametrize("name", HEATMAPS)
def test_the_heatmaps_are_the_released_ones(name, request):
    if name != "baseline-v1":
        request.getfixturevalue("weights")
    (heatmaps, peaks), expected = summary(HEATMAPS[name]()), released(name)
    np.testing.assert_array_equal(np.isnan(heatmaps), np.isnan(expected))
    # The network multiplies in 8 bits, so another processor's rounding shows.
    assert np.nanmean(np.abs(heatmaps - expected)) < 0.03 * np.nanmean(expected)
    assert peaks == pytest.approx(released(f"{name} peaks"), rel=0.08)


def document(path):
    return json.loads(zipfile.ZipFile(path).read("model.json"))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_a_fit_gives_the_released_threshold_and_scores(weights, name, monkeypatch):
    """1.2.0 took the distance to the one nearest reference."""
    monkeypatch.setattr("embnorm_cli.parts.tolerance.MOST_VOTES", 1)
    fitted(name).save("new.embnorm")
    new, old = document("new.embnorm"), document(HERE / f"model_v2_{name}.embnorm")
    assert (old["version"], old["recipe"]) == (2, "reference-v2")
    assert new["stage"] == old["stage"] | {"as_a_whole": True}
    assert new["threshold"] == pytest.approx(old["threshold"], rel=0.05)
    assert new["fit"]["scores"] == pytest.approx(old["fit"]["scores"], rel=0.08)


def test_the_fitted_mask_is_the_released_one():
    mask, expected = fitted_mask(), released("auto")
    assert np.count_nonzero(mask ^ expected) < 0.05 * np.count_nonzero(expected)


@pytest.mark.parametrize(
    ("name", "more"), [("marks_1_1.csv", ("", "")), ("marks_1_2.csv", ("=a note", "p0123abcd"))]
)
def test_released_marks_are_read(name, more):
    assert read_marks(HERE / name).of("in/é.png") == [(12, 34, "real", *more)]
