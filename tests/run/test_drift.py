import numpy as np
import pytest

from embnorm_cli.parts.drift import LightDrift
from embnorm_cli.run.drift import WINDOW, Drift


def warnings(method, values, limit):
    return [(at, found) for at, value in enumerate(values) if (found := method(value, limit))]


@pytest.mark.parametrize("threshold", [1.0, 1.1, 1.3, 2.0])
def test_steady_scores_give_no_warning_however_tight_the_threshold(threshold):
    scores = np.random.default_rng(0).lognormal(0, 0.12, 10_000)
    assert warnings(Drift().add, scores, threshold) == []


def test_rising_scores_give_one_warning_before_they_fail():
    scores = np.r_[np.full(100, 1.0), np.linspace(1, 2, 201)]
    ((at, (start, now)),) = warnings(Drift().add, scores, 2.0)
    assert start == 1
    assert now == pytest.approx(1.5, abs=0.01)
    assert at == 200 + WINDOW // 2


def test_rejects_and_falling_scores_are_no_drift():
    drift, scores = Drift(), [1.0] * 50 + [9.0] * 50 + [0.2] * 50 + [1.9] * WINDOW
    told = [drift.warning({"score": score, "threshold": 2.0}) for score in scores]
    assert not any(told[:-WINDOW])
    assert sum(map(bool, told)) == 1


@pytest.mark.parametrize(("end", "most"), [(0.75, 1.35), (1.3, 1.35), (0.93, 1.08)])
def test_moving_light_gives_one_warning_while_it_is_still_corrected(end, most):
    lights = np.r_[np.ones(50), np.linspace(1, end, 200)]
    ((at, (start, now)),) = warnings(LightDrift().add, lights, most)
    assert start == pytest.approx(1, abs=0.01)
    assert abs(np.log(now)) == pytest.approx(np.log(most) / 2, rel=0.05)
    assert 1 / most < lights[at] < most


@pytest.mark.parametrize(
    "lights", [[0.8] * 200, [1.0] * 50 + [0.5] * 5 + [1.0] * 50, [0.75] * 50 + [0.85] * 50]
)
def test_steady_light_a_flicker_and_a_recovery_give_no_warning(lights):
    assert warnings(LightDrift().add, lights, 1.35) == []
