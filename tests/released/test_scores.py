"""A released preset keeps its scores."""

from pathlib import Path

import numpy as np
import pytest

from embnorm_cli import detect
from tests.released.cases import CASES, thinned

# The mean and the 99th percentile of the relative error. Other processors' rounding moves
# the mean by up to 0.2%, and by 4% in a drawn pattern, where it decides between equal neighbours.
USUAL, ALLOWED = (0.004, 0.03), {"image-v1 drawn": (0.08, 0.5), "image-v1 range": (0.006, 0.1)}


@pytest.mark.parametrize("name", CASES)
def test_the_heatmap_is_the_released_one(name):
    make, options = CASES[name]
    found = detect(make(), **options)
    with np.load(Path(__file__).with_name("heatmaps.npz")) as stored:
        expected, levels = stored[name], stored[f"{name} score"]
    mean, most = ALLOWED.get(name, USUAL)
    error = np.abs(thinned(found.heatmap) / expected - 1)
    np.testing.assert_array_equal(np.isnan(thinned(found.heatmap)), np.isnan(expected))
    assert np.nanmean(error) < mean
    assert np.nanquantile(error, 0.99) < most
    assert [found.score, found.threshold] == pytest.approx(levels, rel=most)
