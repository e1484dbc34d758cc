"""`embnorm fit`, and the commands that take its model."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from sample_images.simulate import plate
from tests.helpers import HOLE, near, part, records, refusal, run, save

GATE = ("--profile", "model.embnorm")


@pytest.fixture(scope="module")
def project(tmp_path_factory, weights):
    folder = tmp_path_factory.mktemp("project")
    for seed in range(20):
        save(folder / "good" / f"{seed}.png", part(seed))
    save(folder / "new" / "clean.png", part(31))
    save(folder / "new" / "flawed.png", part(50, "missing"))
    return folder, records("fit", "good", cwd=folder)[0]


@pytest.fixture(autouse=True)
def fitted(project, _in_own_folder):
    shutil.copytree(project[0], ".", dirs_exist_ok=True)
    return project[1]


def test_the_gate_with_every_report(fitted):
    assert (fitted["images"], fitted["copies"]) == (20, 0)
    assert 1 <= fitted["weakest_spot"] <= 4
    save("new/black.png", np.zeros((48, 64), "u1"))
    reports = ("--csv", "a.csv", "--junit", "a.xml", "--html", "a.html", "--github")
    black, clean, flawed = records("detect", "new", *GATE, "--jobs", 2, *reports, code=1)
    assert [r["status"] for r in (black, clean, flawed)] == ["anomalous", "ok", "anomalous"]
    assert near(flawed["regions"][0], HOLE)
    assert (flawed["threshold"], flawed["settings"]["preset"]) == (
        fitted["threshold"],
        "reference-v2",
    )
    assert all("flawed.png" in Path(name).read_text("utf-8") for name in reports[1:6:2])


@pytest.mark.slow
def test_neither_the_order_nor_the_place_of_the_references_matters():
    shutil.move("good", "elsewhere")
    files = sorted(Path("elsewhere").resolve().iterdir(), reverse=True)
    assert "It catches a spot" in run("fit", *files, "-o", "again", "--jobs", 1).stdout
    assert Path("again").read_bytes() == Path("model.embnorm").read_bytes()


@pytest.mark.slow
def test_resume_follows_the_model():
    command = ("detect", "new/clean.png", *GATE, "--resume")
    heatmap = Path(records(*command)[0]["heatmap"])
    first = heatmap.stat().st_ino
    run(*command)
    assert heatmap.stat().st_ino == first
    run("fit", "new/clean.png")
    assert records(*command)[0]["score"] < 0.5


@pytest.mark.slow
def test_a_reference_gives_a_verdict_only_with_a_threshold():
    command = ("detect", "new/flawed.png", "--reference", "good/0.png", "--reference", "good/1.png")
    (found,) = records(*command)
    assert (found["status"], near(found["regions"][0], HOLE)) == ("ok", True)
    (gated,) = records(*command, "--fail-above", 0.1, code=1)
    assert (gated["settings"]["preset"], gated["score"]) == ("reference-v2", found["score"])
    assert "would be lost" in run(*command, "--csv", "good/0.png", code=2).stderr


def test_another_size_warns_even_when_quiet():
    save("large.png", np.asarray(Image.open("new/flawed.png").resize((128, 96))))
    done = run("detect", "large.png", *GATE, "--quiet", "--json", code=1)
    (warning,) = json.loads(done.stdout)["warnings"]
    assert done.stderr == f"embnorm: warning: large.png: {warning}\n"


@pytest.mark.slow
def test_evaluate_counts_verdicts():
    truth = np.zeros((48, 64), "u1")
    save("masks/clean.png", truth)
    truth[33:38, 49:54] = 255
    save("masks/flawed.png", truth)
    overall = records("evaluate", "new", "masks", *GATE)[0]["overall"]
    assert (overall["caught"], overall["false_alarms"], overall["hit"]) == (1, 0, 1)
    assert "caught 100.0%" in run("evaluate", "new", "masks", "--reference", "good/0.png").stdout


@pytest.mark.slow
def test_explain_names_the_nearest_references():
    (found,) = records("explain", "new/flawed.png", *GATE)
    assert near(found, HOLE)
    assert sum(view["share"] for view in found["views"]) == pytest.approx(1)
    assert all(near(match, HOLE) for match in found["same_place"])
    assert Image.open(found["figure"]).width == 1400
    nearest = records("explain", "good/7.png", *GATE, "--at", "24,35")[0]["neighbors"][0]
    assert (nearest["reference"], nearest["distance"]) == ("7.png", pytest.approx(0, abs=1e-3))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("detect new --profile model.embnorm --I 9", "--I does not apply"),
        ("detect new --profile model.embnorm --channel 0", "would change the scores"),
        ("fit good --marks pointer", "pointer: it has no header"),
        ("detect new --profile model.embnorm --reference good", "Keep one"),
        ("detect new --reference good --preset paper", "--preset does not apply"),
        ("detect new --preset reference-v2", "Add --reference"),
        ("detect new --profile model.embnorm --preset reference-v1", "would change the scores"),
        ("detect new --profile cut", "cut: the model is damaged"),
        ("detect new --profile pointer", "git lfs pull"),
        ("explain new/clean.png --profile model.embnorm --view 1", "--view does not apply"),
        ("fit good --false-alarm-rate 0.01", "at least 99"),
        ("fit good pointer", "pointer: this is a Git LFS pointer"),
        ("fit good -o good/1.png", "would be lost"),
    ],
)
@pytest.mark.slow
def test_refusals(arguments, words):
    whole = Path("model.embnorm").read_bytes()
    Path("cut").write_bytes(whole[:-100])
    Path("pointer").write_text("version https://git-lfs.github.com/spec/v1\n")
    assert words in refusal(*arguments.split())
    assert Path("model.embnorm").read_bytes() == whole


def test_calibrate_points_to_fit():
    done = run("calibrate", "good/0.png", "good/1.png", "--false-alarm-rate", 0.5)
    assert "`embnorm fit`" in done.stderr


@pytest.mark.slow
def test_a_threshold_or_a_least_area_changes_the_verdict():
    command = ("detect", "new/flawed.png", *GATE)
    done = run(*command, "--json", "--min-flaw", 1, code=1)
    found = json.loads(done.stdout)
    area, higher = max(region["area"] for region in found["regions"]), 1.01 * found["score"]
    assert found["flaw_area"] == area
    (passed,) = records(*command, "--fail-above", higher)
    assert (passed["threshold"], passed["score"]) == (higher, found["score"])
    # The list of regions has no bearing on it.
    run(*command, "--min-flaw", area, "--max-regions", 0, "--min-area", 9999, code=1)
    assert "--min-flaw" in run(*command, "--min-flaw", area + 1).stdout


def on_ground(seed, flaw=None):
    return np.pad(plate(seed, flaw)[0], ((0, 0), (0, 96), (0, 0)), constant_values=41)


def stamped(seed):
    """A clean plate with a seal of another colour, and a label on the ground beside it."""
    image = on_ground(seed)[..., [1, 0, 0]]
    image[40:50, 190:210] = (250, 240, 30)
    return image


@pytest.mark.slow
def test_marks_teach_a_false_alarm_and_try_the_real_flaws():
    for seed in range(20):
        save(f"good/{seed}.png", on_ground(seed))
    for seed in range(40, 46):
        save(f"stamped/{seed}.png", stamped(seed))
    save("faint/a.png", on_ground(33))
    save("new/flawed.png", on_ground(50, "missing"))
    run("fit", "good")
    shutil.copy("new/flawed.png", "good/flawed.png")
    assert {one["status"] for one in records("detect", "stamped", *GATE, code=1)} == {"anomalous"}
    # As a spreadsheet saves it on Windows.
    rows = ["input;part;row;col;mark", r"stamped\40.png;;16;27;FALSE", "new/flawed.png;;35;51;Real"]
    rows += ["stamped/41.png;;16;27;FALSE", "stamped/41.png;;2;5;"]
    Path("marks.csv").write_text("\r\n".join(rows), "utf-8-sig")
    done = run("fit", "good", "--marks", "marks.csv", "--bad", "faint", "--json")
    fit = json.loads(done.stdout)
    assert (fit["images"], fit["added"], fit["set_aside"]) == (21, 1, [])
    caught = {flaw["input"]: flaw["caught"] for flaw in fit["known_flaws"]}
    assert caught == {"faint/a.png": False, "new/flawed.png": True}
    own = next(row for row in fit["by_threshold"] if row["threshold"] == fit["threshold"])
    assert (own["caught"], fit["by_threshold"][0]["caught"]) == (1, 2)
    for words in (
        "faint/a.png: this known flaw PASSES",
        "good/flawed.png: it is also a known flaw",
        "41.png: it was not added",
    ):
        assert words in done.stderr
    *after, flawed = records("detect", "stamped", "new/flawed.png", *GATE, code=1)
    passed = [one["status"] == "ok" for one in after]
    assert (passed[0], sum(passed) >= 5, flawed["status"]) == (True, True, "anomalous")


def test_a_marked_image_that_is_gone_keeps_the_old_model():
    whole = Path("model.embnorm").read_bytes()
    Path("marks.csv").write_text("input,part,row,col,mark\ngone.png,,1,1,false\n")
    assert "marked image gone.png is not there" in refusal("fit", "good", "--marks", "marks.csv")
    assert Path("model.embnorm").read_bytes() == whole
