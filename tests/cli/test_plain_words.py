"""What the help, the result line and the warnings of `detect` tell a new user."""

import re

import pytest

from embnorm_cli.settings import PRESET_NAMES
from tests.helpers import error_of, records, run, save, spotted


def test_the_help_gives_each_preset_a_line_and_defines_a_gate_first():
    text = run("detect", "--help").stdout
    assert set(re.findall(r"^  (\S+)  +\w", text.split("Presets:")[1], re.M)) >= {
        name for name, one in PRESET_NAMES.items() if one.line
    }
    assert not re.search("(image|movie|reference|together)-v1", text)
    assert " ".join(text.split()).lower().partition("gate")[2].startswith(" is a threshold")


def test_the_line_says_what_the_score_is_a_multiple_of():
    save("a.png", spotted())
    assert "times the heatmap's median" in run("detect", "a.png").stdout
    assert "median" not in run("detect", "a.png", "--preset", "paper", "--stride", 3).stdout


def test_a_threshold_changes_no_score_and_needs_no_warning():
    command = ("detect", save("a.png", spotted()), "--outputs", "none")
    (plain,), (gated,) = records(*command), records(*command, "--fail-above", 1e9)
    assert (gated["score"], gated["warnings"]) == (plain["score"], [])
    assert gated["settings"]["preset"] == plain["settings"]["preset"]


@pytest.mark.parametrize(
    "command",
    [
        "fit a.png --preset reference-v1",
        "detect a.png --reference a.png --preset reference-v1",
        "detect a.png --preset together-v1",
        "detect a.png --together --preset together-v1",
    ],
)
def test_a_deleted_preset_names_its_successor(command):
    save("a.png", spotted())
    error = error_of(*command.split())
    assert error.option == "--preset"
    assert command.split()[-1].replace("v1", "v2") in error.cause


def test_an_output_that_does_not_apply_gets_a_warning():
    command = ("detect", save("a.png", spotted()), "--resume", "--outputs")
    (line,) = run(*command, "mask,traces").stderr.splitlines()
    assert "warning: a.png: no traces file is written, as that needs a movie" in line
    assert records(*command, "mask")[0]["warnings"] == []
    assert run(*command, "mask,waterfall", "--I", "10,20").stderr.count("no waterfall") == 1
