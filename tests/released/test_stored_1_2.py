"""What users stored with 1.2.0 opens, and its gates keep their scores."""

import json
import shutil
from pathlib import Path

import pytest

from embnorm_cli import detect
from embnorm_cli.files.marks import read_marks
from embnorm_cli.files.stamps import is_intact, read_stamp
from tests.helpers import records, run

STORED = Path(__file__).with_name("stored_1_2")
VERDICTS = [json.loads(line) for line in (STORED / "verdicts.jsonl").read_text().splitlines()]


@pytest.fixture
def copied(_in_own_folder):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("old", VERDICTS, ids=lambda old: f"{old['model']} {old['input']}")
def test_a_gate_gives_its_score_and_verdict(old, request):
    runs_network = old["settings"]["preset"] in ("learned-v1", "reference-v2")
    if runs_network:
        request.getfixturevalue("weights")
    found = detect(STORED / old["input"], profile=STORED / old["model"])
    assert found.anomalous == (old["status"] == "anomalous")
    assert (found.threshold, found.settings["preset"]) == (
        old["threshold"],
        old["settings"]["preset"],
    )
    # The network multiplies in 8 bits, so another processor's rounding shows.
    close = {"rel": 0.08, "abs": 0.03} if runs_network else {"rel": 0.02}
    assert found.score == pytest.approx(old["score"], **close)
    for new, region in zip(found.regions[:1], old["regions"][:1], strict=True):
        assert new.bbox == pytest.approx(region["bbox"], abs=2)


@pytest.mark.parametrize("path", sorted((STORED / "out").iterdir()), ids=lambda path: path.name)
def test_a_stamp_is_read(path):
    stamp = read_stamp(path)
    assert (stamp["embnorm"], stamp["version"]) == (1, "1.2.0")
    assert Path(stamp["source"]).stem == path.name.split("_")[0]
    assert is_intact(path)


def test_a_rerun_takes_the_outputs_for_its_own(copied):
    run("detect", "in/spot.png", "-o", "out")
    assert Path("out/spot_mask.png").read_bytes() != (STORED / "out/spot_mask.png").read_bytes()


def test_marks_keep_their_note_and_still_fit_their_picture(copied, weights):
    (mark,) = read_marks(Path("marks.csv")).of("in/part_flawed.png")
    assert mark == (22, 32, "real", '=dent, "deep" é', "p8d152ac28c7831de")
    (fitted,) = records("fit", "in/part.png", "--marks", "marks.csv")
    assert [one["input"] for one in fitted["known_flaws"]] == ["in/part_flawed.png"]
