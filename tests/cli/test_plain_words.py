"""What the help, the result line and the warnings of `detect` tell a new user."""

import re

from embnorm_cli.presets import ALL_NAMES
from tests.helpers import records, run, save, spotted


def test_the_help_gives_each_preset_a_line_and_defines_a_gate_first():
    text = run("detect", "--help").stdout
    assert set(re.findall(r"^  (\S+)  +\w", text.split("Presets:")[1], re.M)) >= set(ALL_NAMES)
    assert " ".join(text.split()).lower().partition("gate")[2].startswith(" is a threshold")


def test_the_line_says_what_the_score_is_a_multiple_of():
    save("a.png", spotted())
    assert "times the heatmap's median" in run("detect", "a.png").stdout
    assert "median" not in run("detect", "a.png", "--preset", "paper", "--stride", 3).stdout


def test_a_bare_threshold_names_its_preset_once_and_the_flag_to_add():
    command = ("detect", save("a.png", spotted()), save("b.png", spotted(1)), "--quiet")
    (line,) = run(*command, "--jobs", 1, "--fail-above", 1e9).stderr.splitlines()
    assert "uses image-v1" in line
    assert "Add --preset image-v2" in line
    assert not run(*command, "--jobs", 1, "--fail-above", 1e9, "--preset", "image-v1").stderr


def test_an_output_that_does_not_apply_gets_a_warning():
    command = ("detect", save("a.png", spotted()), "--resume", "--outputs")
    (line,) = run(*command, "mask,traces").stderr.splitlines()
    assert "warning: a.png: no traces file is written, as that needs a movie" in line
    assert records(*command, "mask")[0]["warnings"] == []
    assert run(*command, "mask,waterfall", "--I", "10,20").stderr.count("no waterfall") == 1
