"""Ctrl-C at the moments at which Python or a library would lose it."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import save, spotted

# The command, with `moment` run in place of the reading of its options.
DRIVER = """
import os, signal, time
from embnorm_cli.cli import detect, main

def press(number=signal.SIGINT):
    os.kill(os.getpid(), number)
    time.sleep(100)

class Finaliser:
    def __del__(self):
        press()

def moment(*_):
{}

detect.prepare = moment
main.main()
"""
MOMENTS = {
    "while a dataclass is defined": "exec('press()')",
    "in a finaliser": "Finaliser()\nwhile True: time.sleep(0.01)",
    "turned into another error": "try: press()\nfinally: raise ImportError",
    "swallowed": "try: press()\nexcept BaseException: pass\nwhile True: time.sleep(0.01)",
    "as SIGTERM": "press(signal.SIGTERM)",
}


@pytest.mark.parametrize("moment", MOMENTS)
def test_an_interrupt_exits_130_and_is_reported(moment):
    save("a.png", spotted())
    body = "\n".join(f"    {line}" for line in MOMENTS[moment].splitlines())
    Path("driver.py").write_text(DRIVER.format(body))
    done = subprocess.run(
        [sys.executable, "-m", "driver", "detect", "a.png", "--csv", "r.csv"],
        capture_output=True,
        text=True,
        timeout=60,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert (done.stderr, done.returncode) == ("embnorm: interrupted\n", 130)
    assert "interrupted" in Path("r.csv").read_text()
