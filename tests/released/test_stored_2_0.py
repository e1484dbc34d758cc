"""What users stored with 2.0.0 opens, and its gates keep their scores."""

import json
from pathlib import Path

import pytest

from embnorm_cli import detect
from embnorm_cli.files.stamps import is_intact, read_stamp

STORED = Path(__file__).with_name("stored_2_0")
VERDICTS = [json.loads(line) for line in (STORED / "verdicts.jsonl").read_text().splitlines()]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("old", VERDICTS, ids=lambda old: old["input"])
def test_a_gate_gives_its_score_and_verdict(old, request):
    if runs_network := old["model"].endswith(".embnorm"):
        request.getfixturevalue("weights")
    found = detect(STORED / old["input"], profile=STORED / old["model"])
    assert (found.anomalous, found.threshold) == (old["status"] == "anomalous", old["threshold"])
    # The network multiplies in 8 bits, so another processor's rounding shows.
    close = {"rel": 0.08, "abs": 0.03} if runs_network else {"rel": 0.02}
    assert found.score == pytest.approx(old["score"], **close)


@pytest.mark.parametrize("path", sorted((STORED / "out").iterdir()), ids=lambda path: path.name)
def test_a_stamp_is_read(path):
    stamp = read_stamp(path)
    assert (stamp["embnorm"], stamp["version"]) == (2, "2.0.0")
    assert is_intact(path)
