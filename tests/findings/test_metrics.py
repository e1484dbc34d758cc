import numpy as np
import pytest
from scipy import ndimage
from sklearn import metrics

from embnorm_cli.findings.metrics import image_auroc, pixel_metrics


@pytest.mark.parametrize("decimals", [0, 1, 6])
def test_metrics_match_scikit_learn_with_and_without_ties(decimals):
    rng = np.random.default_rng(decimals)
    truth = ndimage.gaussian_filter(rng.normal(size=(40, 50)), 2) > 0.15
    heat = (truth + rng.normal(size=truth.shape)).round(decimals)
    found, labels, scores = pixel_metrics(heat, truth), truth.ravel(), heat.ravel()
    precision, recall, _ = metrics.precision_recall_curve(labels, scores)
    assert found["ap"] == pytest.approx(metrics.average_precision_score(labels, scores))
    assert found["auroc"] == pytest.approx(metrics.roc_auc_score(labels, scores))
    assert found["f1"] == pytest.approx(
        np.max(2 * precision * recall / (precision + recall + 1e-30))
    )

    # PRO is a ROC curve on which each region's pixels share a weight of 1.
    regions = ndimage.label(truth, np.ones((3, 3)))[0].ravel()
    weights = np.where(labels, 1 / np.bincount(regions)[regions], 1)
    false, overlap, _ = metrics.roc_curve(labels, scores, sample_weight=weights)
    grid = np.linspace(0, 0.3, 30_001)
    assert found["aupro"] == pytest.approx(np.interp(grid, false, overlap).mean(), abs=1e-3)


@pytest.mark.parametrize(("column", "hit"), [(10, 1), (14, 1), (15, 0)])
def test_a_hit_is_within_four_pixels(column, hit):
    heat, truth = np.zeros((20, 20)), np.zeros((20, 20), bool)
    heat[10, column], heat[0, 0], truth[10, 10] = 1, np.nan, True
    assert pixel_metrics(heat, truth)["hit"] == hit


def test_image_auroc_matches_scikit_learn():
    flawed, clean = [3, 5, 5, 9], [1, 5, 4]
    expected = metrics.roc_auc_score([1] * 4 + [0] * 3, flawed + clean)
    assert image_auroc(flawed, clean) == pytest.approx(expected)
