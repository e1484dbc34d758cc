"""An output that is named outright is no input."""

import json
import shutil
from pathlib import Path

import pytest
from PIL import Image

from embnorm_cli.run.discover import to_score
from tests.helpers import records, refusal, run, save, spotted


@pytest.fixture
def outputs():
    run("detect", save("a.png", spotted()), "-o", "out")
    return sorted(Path("out").iterdir())


def test_outputs_are_passed_over_in_one_line_and_only_a_gate_minds(outputs):
    reports = ("--csv", "r.csv", "--html", "r.html", "--junit", "r.xml", "--contacts", "c.csv")
    done = run("detect", *outputs, "-o", "out", "--json", *reports)
    assert done.stdout == ""
    assert sum("passed over" in line for line in done.stderr.splitlines()) == 1
    assert "another program" in done.stderr
    assert len(run("explain", outputs[0], "-o", "out").stderr.splitlines()) == 1
    assert "own output" in refusal("detect", *outputs, "--fail-above", 9)
    assert "own output" in refusal("calibrate", *outputs, "-o", "p.json")
    assert [one["input"] for one in records("detect", "a.png", *outputs, "-o", "out")] == ["a.png"]
    assert sorted(Path("out").iterdir()) == outputs


def test_a_renamed_output_is_known_and_a_copy_from_another_program_is_an_image(outputs):
    shutil.copy(outputs[-1], "renamed.png")
    Image.open(outputs[-1]).save("copy.png")
    found = to_score([Path("renamed.png"), Path("copy.png")])
    assert found.outputs == [Path("renamed.png")]
    assert [one.path.name for one in found.inputs] == ["copy.png"]


@pytest.mark.slow
def test_stdin_answers_an_output_and_evaluate_takes_a_mask_as_truth(outputs):
    done = run("detect", "--stdin", "--json", input=f"{outputs[0]}\n", code=2)
    assert "own output" in json.loads(done.stdout)["error"]
    assert records("evaluate", "a.png", "out/a_mask.png")
