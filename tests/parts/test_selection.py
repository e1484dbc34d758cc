"""Which references are set aside, and the threshold."""

import numpy as np
import pytest

from embnorm_cli.parts.selection import outliers, threshold_for


def test_the_long_tail_of_a_page_with_live_content_counts_for_the_threshold():
    scores = 2 * np.exp([*np.linspace(-0.45, -0.05, 10), *np.linspace(0.05, 1.5, 10)])
    assert not outliers(scores).any()
    scores[-1] = 100
    assert np.flatnonzero(outliers(scores)).tolist() == [19]


def test_outliers_need_a_majority_and_more_than_rounding():
    assert not outliers(np.array([1, 9])).any()
    assert not outliers(np.array([0, 0, 0, 0, 0, 0.3])).any()


def rate_over_draws(draw, count, rate):
    """How often a new score fails, over 1,500 fits."""
    rng, failed = np.random.default_rng(0), []
    for _ in range(1500):
        scores, new = np.exp(draw(rng, count)), np.exp(draw(rng, 100))
        scores = scores[~outliers(scores)]
        failed.append(np.mean(new > threshold_for(scores.tolist(), rate)))
    return np.mean(failed)


# The logarithms of clean parts' scores spread by 0.05 to 0.15.
@pytest.mark.parametrize(("count", "rate"), [(20, 0.05), (20, 0.2), (60, 0.05), (300, 0.01)])
@pytest.mark.parametrize(
    "draw",
    [lambda rng, n: rng.normal(0, 0.1, n), lambda rng, n: rng.gumbel(0, 0.07, n)],
    ids=["normal", "skewed"],
)
def test_the_rate_is_kept_over_many_fits(draw, count, rate):
    assert rate / 5 < rate_over_draws(draw, count, rate) < 1.2 * rate


def test_with_enough_references_the_rate_is_kept_whatever_the_spread():
    assert rate_over_draws(lambda rng, n: rng.normal(0, 0.4, n), 60, 0.05) < 0.055


def test_one_flawed_reference_hardly_moves_the_threshold():
    scores = np.exp(np.linspace(-0.2, 0.2, 20)).tolist()
    clean, spoilt = (threshold_for([*scores, last], 0.05) for last in (1, 1.6))
    assert spoilt < 1.05 * clean
