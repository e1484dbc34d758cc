import numpy as np
import pytest

from embnorm_cli.findings.threshold import Scope, conformal_threshold, far_out
from embnorm_cli.parts.wording import tradeoffs
from tests.helpers import refused


@pytest.mark.parametrize(
    ("n", "rate", "rank"),
    [(19, 0.05, 19), (39, 0.05, 38), (99, 0.07, 93), (9, 0.1, 9), (2, 1 / 3, 2)],
)
def test_the_threshold_is_the_conformal_order_statistic(n, rate, rank):
    assert conformal_threshold(list(range(n, 0, -1)), rate) == rank


def test_false_alarms_come_at_the_asked_rate():
    draws = np.random.default_rng(0).lognormal(size=(20_000, 40))
    alarms = [row[0] > conformal_threshold(row[1:].tolist(), 0.1) for row in draws]
    assert np.mean(alarms) == pytest.approx(0.1, abs=0.007)


def test_too_few_images_name_the_count_and_a_rate_that_works():
    with refused(r"\b19\b.*\b11\b.*0\.084", "--false-alarm-rate"):
        conformal_threshold([1.0] * 11, 0.05)
    assert conformal_threshold([1.0] * 11, 0.084) == 1


def test_only_a_score_that_stands_far_out_is_named():
    assert far_out([2, 2.2, 2.1, 3.9, 1.9, 80]) == [5]


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (("image", 2, 100), "2-channel"),
        (("movie", 1, 100), "movie"),
        (("image", 1, 49), "area"),
        (("image", 1, 241), "area"),
    ],
)
def test_a_gate_refuses_what_it_was_not_calibrated_for(image, cause):
    scope = Scope("image", 1, (100, 120))
    scope.require("image", 1, 50)
    scope.require("image", 1, 240)
    with refused(cause):
        scope.require(*image)


def test_tradeoffs_count_both_kinds_of_mistake_and_reach_the_faintest_flaw():
    rows = tradeoffs([0.7, 1.2, 3], [0.5, 0.85, 1.0], 1.0)
    assert rows == [(0.699, 3, 2), (0.8, 2, 2), (0.9, 2, 1), (1, 2, 0), (1.1, 2, 0), (1.25, 1, 0)]
