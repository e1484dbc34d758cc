"""`embnorm fit`, and the commands that take its model."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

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


def test_neither_the_order_nor_the_place_of_the_references_matters():
    shutil.move("good", "elsewhere")
    files = sorted(Path("elsewhere").resolve().iterdir(), reverse=True)
    assert "It catches a spot" in run("fit", *files, "-o", "again", "--jobs", 1).stdout
    assert Path("again").read_bytes() == Path("model.embnorm").read_bytes()


def test_resume_follows_the_model():
    command = ("detect", "new/clean.png", *GATE, "--resume")
    heatmap = Path(records(*command)[0]["heatmap"])
    first = heatmap.stat().st_ino
    run(*command)
    assert heatmap.stat().st_ino == first
    run("fit", "new/clean.png")
    assert records(*command)[0]["score"] < 0.5


def test_a_reference_gives_a_verdict_only_with_a_threshold():
    command = ("detect", "new/flawed.png", "--reference", "good/0.png", "--reference", "good/1.png")
    (found,) = records(*command)
    assert (found["status"], near(found["regions"][0], HOLE)) == ("ok", True)
    (gated,) = records(*command, "--fail-above", 0.1, code=1)
    assert [one["settings"]["preset"] for one in (found, gated)] == ["reference-v2", "reference-v1"]
    run(*command, "--preset", "reference-v2", "--fail-above", found["score"] / 2, code=1)
    assert "would be lost" in run(*command, "--csv", "good/0.png", code=2).stderr


def test_another_size_warns_even_when_quiet():
    save("large.png", np.asarray(Image.open("new/flawed.png").resize((128, 96))))
    done = run("detect", "large.png", *GATE, "--quiet", "--json", code=1)
    (warning,) = json.loads(done.stdout)["warnings"]
    assert done.stderr == f"embnorm: warning: large.png: {warning}\n"


def test_evaluate_counts_verdicts():
    truth = np.zeros((48, 64), "u1")
    save("masks/clean.png", truth)
    truth[33:38, 49:54] = 255
    save("masks/flawed.png", truth)
    overall = records("evaluate", "new", "masks", *GATE)[0]["overall"]
    assert (overall["caught"], overall["false_alarms"], overall["hit"]) == (1, 0, 1)
    assert "caught 100.0%" in run("evaluate", "new", "masks", "--reference", "good/0.png").stdout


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
        ("detect new --profile model.embnorm --fail-above 3", "its own threshold"),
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
def test_refusals(arguments, words):
    whole = Path("model.embnorm").read_bytes()
    Path("cut").write_bytes(whole[:-100])
    Path("pointer").write_text("version https://git-lfs.github.com/spec/v1\n")
    assert words in refusal(*arguments.split())
    assert Path("model.embnorm").read_bytes() == whole


def test_calibrate_points_to_fit():
    done = run("calibrate", "good/0.png", "good/1.png", "--false-alarm-rate", 0.5)
    assert "`embnorm fit`" in done.stderr
