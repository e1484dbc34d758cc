"""What known flaws, false alarms and a given threshold change in a model."""

import json
from pathlib import Path

import numpy as np
import pytest

from embnorm_cli import Model, detect, fit
from embnorm_cli.parts.teaching import lowered
from sample_images.simulate import plate
from tests.helpers import part, records, refusal, refused, run, save
from tests.parts.test_blinding import spotted
from tests.parts.test_fit import heard

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CLEAN = np.exp(np.linspace(-0.3, 0.2, 20)).tolist()


def test_flaws_that_fail_leave_the_threshold_and_those_that_pass_lower_it():
    assert lowered(1.5, CLEAN, [1.6, 4, 9]) == 1.5
    assert max(CLEAN) < lowered(1.5, CLEAN, [1.35, 1.4, 9]) < 1.35


def test_a_flaw_among_the_clean_scores_does_not_drag_the_threshold_down():
    assert lowered(1.5, CLEAN, [0.9]) == 1.5
    assert lowered(1, [0, 0, 0], [0.5]) == lowered(1, [0.2], [0.5]) == 1
    rng = np.random.default_rng(0)
    for _ in range(200):
        clean, flawed = np.exp(rng.normal(0, 0.1, 20)), np.exp(rng.normal(0.15, 0.15, 6))
        found = lowered(1.4, clean.tolist(), flawed.tolist())
        assert found == 1.4 or (
            np.sum(clean > found) <= 4 and any((found < flawed) & (flawed <= 1.4))
        )


@pytest.mark.usefixtures("weights")
def test_a_given_threshold_is_stored_and_changes_no_score():
    for seed in range(4):
        save(f"good/{seed}.png", part(seed))
    (own,), (given,) = (
        records("fit", "good", "-o", "own"),
        records("fit", "good", "--fail-above", 1.02),
    )
    assert (given["threshold"], given["reference_threshold"]) == (1.02, own["threshold"])
    assert given["false_alarm_rate"] > own["false_alarm_rate"]
    first, second = (detect(part(30), model=Model.load(name)) for name in ("own", "model.embnorm"))
    assert (second.threshold, second.score) == (1.02, first.score)
    assert "Keep one" in refusal("fit", "good", "--fail-above", 2, "--false-alarm-rate", 0.3)
    with refused("threshold"):
        fit([part(0)], threshold=-1)


@pytest.fixture(scope="module")
def plain(weights):
    return fit([plate(seed)[0] for seed in range(12)], threads=1)


def write_good():
    for seed in range(12):
        save(f"good/{seed}.png", plate(seed)[0])


@pytest.mark.slow
def test_a_known_flaw_that_nearly_fails_lowers_the_stored_threshold(plain):
    write_good()
    faint = [spotted(plate(40)[0], [(60, 40)], 3, depth) for depth in np.geomspace(0.005, 0.1, 25)]
    passing = [
        (found.score, n)
        for n, one in enumerate(faint)
        if not (found := detect(one, model=plain)).anomalous
    ]
    save("bad/faint.png", faint[max(passing)[1]])
    (found,) = records("fit", "good", "--bad", "bad")
    assert found["threshold"] < max(passing)[0] < found["reference_threshold"] == plain.threshold
    assert found["changed"] == [{"input": str(Path("bad/faint.png")), "status": "anomalous"}]
    records("detect", "bad", "--profile", "model.embnorm", code=1)
    assert (
        fit(Path("good").iterdir(), bad=["bad/faint.png"], false_alarm_rate=0.1).threshold
        != found["threshold"]
    )


@pytest.mark.slow
def test_a_known_flaw_that_passes_names_the_reference_that_has_it(weights):
    clean = [part(0), part(1), part(2, "missing"), part(3, "missing"), part(4)]
    said = heard(fit, clean, bad=[part(50, "missing")])[1]
    assert "bad[0]: this known flaw PASSES" in said
    assert "most like it is images[2]" in said or "most like it is images[3]" in said


@pytest.mark.slow
def test_marks_change_the_verdicts_that_they_name_and_hardly_any_other_score(plain):
    write_good()
    rows = ["input,part,row,col,mark"]
    for seed in range(40, 43):
        path = save(f"odd/{seed}.png", spotted(plate(seed)[0], [(30, 90)], 5, 0.5 * (seed < 42)))
        rows.append(f"{path},,30,90,false")
    Path("marks.csv").write_text("\n".join(rows))
    found = json.loads(run("fit", "good", "--marks", "marks.csv", "--json").stdout)
    assert [(Path(one["input"]).stem, one["status"]) for one in found["changed"]] == [
        ("40", "ok"),
        ("41", "ok"),
    ]
    taught = Model.load("model.embnorm")
    assert taught.threshold == plain.threshold
    for image in (plate(50)[0], plate(51, "scratch")[0], plate(52, "missing")[0]):
        before, after = (detect(image, model=model).score for model in (plain, taught))
        assert after == pytest.approx(before, rel=0.03)
