"""Which references are set aside."""

import numpy as np

from embnorm_cli.scorers.references.oddness import outliers, strangers
from embnorm_cli.scorers.references.recipes import REFERENCE_V1
from embnorm_cli.scorers.references.tolerance import Pairs, Steadiness


def test_the_long_tail_of_a_page_with_live_content_counts_for_the_threshold():
    scores = 2 * np.exp([*np.linspace(-0.45, -0.05, 10), *np.linspace(0.05, 1.5, 10)])
    assert not outliers(scores, REFERENCE_V1).any()
    scores[-1] = 100
    assert np.flatnonzero(outliers(scores, REFERENCE_V1)).tolist() == [19]


def test_among_steady_scores_a_third_more_is_far_out():
    scores = np.array([*np.linspace(0.95, 1.05, 17), 1.25, 1.4, 1.45])
    assert np.flatnonzero(outliers(scores, REFERENCE_V1)).tolist() == [18, 19]


def test_outliers_need_a_majority_and_more_than_rounding():
    assert not outliers(np.array([1, 1.1, 0.9, 9]), REFERENCE_V1).any()
    assert not outliers(np.array([0, 0, 0, 0, 0, 0.3]), REFERENCE_V1).any()


def test_a_stranger_shows_or_lacks_something_in_one_place():
    maps = list(np.random.default_rng(0).uniform(0.1, 0.11, (4, 12, 12, 9, 9)).astype("f4"))
    shown, _, lacking, colour = maps
    shown[2, :, 3:6, 3:6] = lacking[5, :, 3:6, 3:6] = 0.4
    lacking[7] = 0.4  # Another kind of the product.
    colour[9, :, 3:6, 3:6] = 0.4  # A known thing in a new place.
    pairs = Pairs(maps, np.ones((9, 9), bool), Steadiness(1, 1), REFERENCE_V1)
    assert np.flatnonzero(strangers(pairs)).tolist() == [2, 5]
