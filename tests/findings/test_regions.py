import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import points_in_poly

from embnorm_cli.cells.detect import label_split
from embnorm_cli.findings.regions import Region, above, label_connected, rank_regions
from embnorm_cli.findings.shapes import outlines


def test_regions_are_ranked_measured_and_trimmed():
    heat = np.zeros((10, 12), np.float32)
    heat[1:4, 2:7], heat[7, 9], heat[8, 10], heat[9, 0] = 5, 6, 9, 99
    regions, labels = rank_regions(heat, label_connected(heat > 1), min_area=2)
    assert regions == [Region(8, 10, (7, 9, 9, 11), 2, 9), Region(2, 4, (1, 2, 4, 7), 15, 5)]
    assert (labels[7, 9], labels[1, 2], labels[9, 0]) == (1, 2, 0)


def test_the_mask_agrees_with_the_score_to_the_last_bit():
    heat = np.array([[0.1]], np.float32)
    score = float(heat.max())
    assert above(heat, np.nextafter(score, 0)).all()
    assert not above(heat, score).any()


def test_touching_cells_are_split_and_a_single_one_is_not():
    rows, columns = np.indices((40, 60))
    discs = [np.hypot(rows - r, columns - c) < 6 for r, c in ((12, 12), (12, 22), (28, 45))]
    mask = np.any(discs, axis=0)
    labels = label_split(mask, 1 + 4.0 * mask)
    assert label_connected(mask).max() == 2
    assert len({labels[12, 12], labels[12, 22], labels[28, 45]}) == labels.max() == 3
    np.testing.assert_array_equal(labels > 0, mask)


@pytest.mark.parametrize("seed", range(5))
def test_an_outline_encloses_exactly_its_region(seed):
    labels = label_connected(np.random.default_rng(seed).random((15, 18)) < 0.35)
    centres = np.argwhere(np.ones(labels.shape))[:, ::-1] + 0.5
    for number, outline in enumerate(outlines(labels), 1):
        inside = points_in_poly(centres, outline).reshape(labels.shape)
        np.testing.assert_array_equal(inside, ndimage.binary_fill_holes(labels == number))
