"""The small tool stays visible: what a plain run loads, and how deep the formula lies."""

import inspect
import json
import subprocess
import sys

import pytest

import embnorm_cli
from embnorm_cli.settings import OPTIONS
from embnorm_cli.subjects import SUBJECTS, provided
from tests.helpers import SAMPLES, run

# The command, which prints our modules and our frames at the moment when S is summed.
DRIVER = """
import atexit, json, sys, traceback
from embnorm_cli.cli.main import main
from embnorm_cli.spectral.norm import Embedding

def mass(*arguments, own=Embedding._mass):
    chain[:] = [one.name for one in traceback.extract_stack() if "embnorm_cli" in one.filename]
    return own(*arguments)

def report():
    ours = [name for name in sys.modules if name.startswith("embnorm_cli")]
    print(json.dumps([chain, ours, "matplotlib" in sys.modules]), flush=True)

chain, Embedding._mass = [], mass
atexit.register(report)
main()
"""


def test_a_plain_run_loads_few_modules_and_no_subject_and_is_shallow():
    command = [sys.executable, "-c", DRIVER, "detect", SAMPLES / "weave_flawed.png"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    chain, modules, plots = json.loads(printed.splitlines()[-1])
    assert len(modules) <= 80
    assert not plots
    apart = {"network", *(subject.package for subject in SUBJECTS)}
    assert [name for name in modules if apart & {*name.split(".")}] == []
    assert (chain[0], chain[-1]) == ("main", "norm")
    assert len(chain) - 1 <= 12


@pytest.mark.parametrize("role", [key for one in SUBJECTS for key in one.roles], ids=" ".join)
def test_the_table_of_subjects_names_what_exists(role):
    assert provided(*role)


def test_python_has_a_parameter_for_every_setting_that_shapes_a_result():
    parameters = inspect.signature(embnorm_cli.detect).parameters
    for name, option in OPTIONS.items():
        if option.shapes != "outputs":
            assert parameters[name].default == option.default
            assert name in embnorm_cli.detect.__doc__


def test_the_first_screen_of_the_help_has_what_a_newcomer_needs():
    screen = "\n".join(run("detect", "--help").stdout.splitlines()[:24])
    for flag in ("--I ", "--quantile ", "-o, ", "--fail-above ", "--html "):
        assert f"\n  {flag}" in screen
