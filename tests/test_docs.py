"""The manual names all of the public surface, and its examples run."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import embnorm_cli
from embnorm_cli.cli.main import app_for
from tests.helpers import ROOT, SAMPLES, program, records, run, save, spotted

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"```(sh|python)\n(.*?)```", re.S)
NEEDS_WEIGHTS = re.compile(r"embnorm fit|\bfit\(|--together|--reference|--marks|learned-v1")
COMMANDS = typer.main.get_command(app_for()).commands


def page(name):
    return (ROOT / "docs" / name).read_text()


def keys(value):
    if isinstance(value, list):
        return {key for item in value for key in keys(item)}
    return {*value, *keys(list(value.values()))} if isinstance(value, dict) else set()


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_and_flag_is_in_the_manual(name):
    text = page("reference/commands.md")
    assert f"## `embnorm {name} " in text
    flags = {flag for one in COMMANDS[name].params for flag in one.opts if flag.startswith("-")}
    assert flags - set(re.findall(r"`(-[\w-]+)", text)) == set()
    # The manual only names most flags, and leaves it to the help to explain them.
    assert [one.name for one in COMMANDS[name].params if not one.help] == []
    opening = run(name, "--help").stdout.split("Arguments:")[0]
    assert f"Example: embnorm {name} " in opening


def test_every_json_field_is_in_the_manual():
    save("a.png", spotted()), save("m.png", spotted() == 240)
    text = page("reference/outputs.md") + page("reference/commands.md")
    known = set(re.findall(r"`(\w+)`", text))
    Path("movie.tif").symlink_to(SAMPLES / "movie.tif")
    commands = "detect a.png movie.tif", "evaluate a.png m.png", "explain a.png --up-to 50"
    for command in commands:
        assert keys(records(*command.split())) - known == set()


def test_every_public_name_and_option_is_in_the_manual():
    functions = embnorm_cli.detect, embnorm_cli.fit, embnorm_cli.embedding_norm
    names = {*embnorm_cli.__all__, *(p for f in functions for p in inspect.signature(f).parameters)}
    assert names - set(re.findall(r"`(\w+)", page("reference/python.md"))) == set()


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"]\((?!https)([^)#]*)#?([^)]*)\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            # As on GitHub, an anchor has no punctuation.
            words = (re.sub(r"[^\w -]", "", heading.lower()) for heading in headings)
            assert anchor in [one.replace(" ", "-") for one in words]


def test_the_readme_links_to_every_page():
    linked = re.findall(r"]\((docs/[^)#]+\.md)", PAGES[0].read_text())
    assert {ROOT / target for target in linked} == set(PAGES[1:])


def as_script(code):
    """Leave out installing and `make`, and hold a command to its comment `# exits 1`."""
    code = re.sub(r"^(pip install|make) .*", "", code, flags=re.M)
    return re.sub(r" +# exits 1$", " && exit 9 || test $? = 1", code, flags=re.M)


@pytest.mark.parametrize(
    "path", [path for path in PAGES if EXAMPLE.search(path.read_text())], ids=lambda path: path.name
)
@pytest.mark.slow
def test_examples_run(path, request):
    Path("sample_images").symlink_to(SAMPLES)
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in EXAMPLE.findall(path.read_text()):
        if NEEDS_WEIGHTS.search(code):
            request.getfixturevalue("weights")
        if "jq " in code:
            program("jq")
        shell = ["bash", "-eo", "pipefail", "-c", as_script(code)]
        command = shell if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        # An example prints its result, unless it is a test for pytest to run.
        prints = "def test_" not in code
        assert (done.returncode, bool(done.stdout)) == (0, prints), code + done.stderr
        if path.name == "README.md":
            assert "warning" not in done.stderr.lower()
