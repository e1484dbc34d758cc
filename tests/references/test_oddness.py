"""Which references are set aside."""

import numpy as np

from embnorm_cli.references.oddness import extremes, outliers


def test_the_long_tail_of_a_page_with_live_content_counts_for_the_threshold():
    scores = 2 * np.exp([*np.linspace(-0.45, -0.05, 10), *np.linspace(0.05, 1.5, 10)])
    assert not outliers(scores).any()
    scores[-1] = 100
    assert np.flatnonzero(extremes(scores)).tolist() == [19]


def test_among_steady_scores_only_one_of_nearly_twice_the_usual_is_set_aside():
    scores = np.array([*np.linspace(0.9, 1.1, 18), 1.6, 2.0])
    assert np.flatnonzero(outliers(scores)).tolist() == [19]
    assert not extremes(scores).any()
