"""A released preset or model keeps its scores."""

from pathlib import Path

import numpy as np
import pytest

from embnorm_cli import Model, detect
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
