"""The command line as Windows hands it over, simulated."""

import json
import subprocess
import sys
from pathlib import Path

from tests.helpers import save, texture

# No shell has expanded the words, and typer would. File names are decoded strictly.
WINDOWS = """
import os, sys, types, typer.core
from embnorm_cli.cli import main
typer.core.os = types.SimpleNamespace(**vars(os) | {"name": "nt"})
os.fsdecode = lambda name: name.decode() if type(name) is bytes else os.fspath(name)
main._ON_WINDOWS = True
main.main()
"""


def on_windows(*words, lines=b""):
    command = [sys.executable, "-c", WINDOWS, *words, "--json", "--jobs", "1"]
    done = subprocess.run(command, input=lines, capture_output=True, timeout=600, check=False)
    return [(one["input"], one["status"]) for one in map(json.loads, done.stdout.splitlines())]


def test_only_stars_and_question_marks_in_arguments_are_patterns(monkeypatch):
    for name in ("part1", "part[1]", "part2", "run[1]/a", "run[1]/b", "run1/c", "home/d"):
        save(f"{name}.png", texture())
    Path("table1.csv").write_text("mine")
    monkeypatch.setenv("HOME", "home")
    words = ["part[1].png", "part[2].png", "run[1]/*.png", "~/?.png", "none*.png"]
    assert on_windows("detect", *words, "--csv", "table?.csv", "--outputs", "none") == [
        ("part[1].png", "ok"),
        ("part[2].png", "error"),
        ("run[1]/a.png", "ok"),
        ("run[1]/b.png", "ok"),
        ("home/d.png", "ok"),
        ("none*.png", "error"),
    ]
    assert Path("table1.csv").read_text() == "mine"


def test_a_pattern_may_stand_for_a_single_argument():
    save("shot.png", texture()), save("base.png", texture())
    assert on_windows("compare", "sh*.png", "--baseline", "base.png") == [("shot.png", "ok")]


def test_a_line_that_is_not_utf8_costs_one_error():
    save("a.png", texture())
    found = on_windows("detect", "--stdin", "--outputs", "none", lines=b"caf\xe9.png\na.png\n")
    assert [status for _, status in found] == ["error", "ok"]
