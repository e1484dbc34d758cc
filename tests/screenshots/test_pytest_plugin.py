"""The fixture `embnorm_baseline`, in real pytest processes."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
from PIL import Image

from tests.helpers import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
(PLUGIN,) = PROJECT["entry-points"]["pytest11"].values()
SUITE = """
import io, os
import numpy as np, pytest
from PIL import Image

def page(left):
    pixels = np.full((60, 200, 3), 255, np.uint8)
    pixels[20:40, left : left + 10] = 0
    return pixels

NAMES = ["a", "A", "a/b", "a:b", "../..", "é", "x" * 300, "x" * 301]

@pytest.mark.parametrize("name", NAMES)
def test_names(embnorm_baseline, name):
    embnorm_baseline(page(20 * NAMES.index(name)))

class TestOne:
    def test_page(self, embnorm_baseline):
        embnorm_baseline(page(10))

class TestTwo:
    def test_page(self, embnorm_baseline):
        embnorm_baseline(page(50))

def test_kinds(embnorm_baseline, tmp_path):
    Image.fromarray(page(90)).save(path := tmp_path / "a.png")
    embnorm_baseline(path)
    embnorm_baseline(path.read_bytes())
    embnorm_baseline(page(90) / 255, "floats")
    embnorm_baseline(Image.open(path).convert("P"), "palette")
    for junk in (b"junk", page(0) * 1.0, None):
        with pytest.raises(ValueError):
            embnorm_baseline(junk)
    with pytest.raises(ValueError, match="two pictures"):
        embnorm_baseline(path, "floats")
"""


def run_pytest(*arguments, code=0):
    env = {**os.environ, "PYTHONPATH": str(ROOT), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-m", "pytest", "-q", "-p", PLUGIN, "--basetemp=tmp", *arguments]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout


def test_every_picture_has_its_own_baseline_under_xdist():
    Path("test_pages.py").write_text(SUITE, "utf-8")
    assert run_pytest(code=1).count("E       AssertionError: the picture has no baseline") == 11
    assert not Path("baselines").exists()
    assert run_pytest("--embnorm-update", "-p", "xdist", "-n", "2").count("embnorm wrote") == 14
    written = list(Path("baselines/test_pages").iterdir())
    assert len({path.name.lower() for path in written}) == 14
    assert all(re.fullmatch(r"[\w.\[\]-]{,120}", path.name, re.ASCII) for path in written)
    kinds = [
        Path(f"baselines/test_pages/test_kinds{end}.png")
        for end in ("", "-2", "-floats", "-palette")
    ]
    assert len({Image.open(path).convert("RGB").tobytes() for path in kinds}) == 1
    assert "11 passed" in run_pytest()


def test_the_guides_chart_fails_once_it_changes_and_is_then_updated():
    (code,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/guides/screenshots.md").read_text(), re.S
    )
    Path("test_charts.py").write_text(code)
    run_pytest("--embnorm-update")
    baseline = Path("baselines/test_charts/test_sales.png")
    before = baseline.read_bytes()
    Path("test_charts.py").write_text(code.replace("[12, 7, 9]", "[12, 10, 9]"))
    said = run_pytest(code=1)
    assert re.search(r"the picture has changed: .*strongest at row \d+", said)
    overlay, shot = (re.search(rf"E +{name}: +(.*)", said)[1] for name in ("overlay", "picture"))
    assert not np.array_equal(Image.open(overlay), Image.open(shot).convert("RGB"))
    assert baseline.read_bytes() == before
    changed = Path(shot).read_bytes()
    run_pytest("--embnorm-update")
    assert baseline.read_bytes() == changed != before


def test_a_suite_that_checks_no_picture_loads_no_numpy():
    Path("test_plain.py").write_text(
        "import sys\ndef test_it(embnorm_baseline):\n    assert 'numpy' not in sys.modules\n"
    )
    assert "1 passed" in run_pytest()
