"""Images whose answer is known, and the command as a real process."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from embnorm_cli.cli.main import app_for
from embnorm_cli.errors import EmbnormError, InputError
from embnorm_cli.files.read import open_raster
from embnorm_cli.files.stacks import split
from sample_images.simulate import plate
from tests.warm import run_warm

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "sample_images"
COMMAND = [sys.executable, "-m", "embnorm_cli"]
SPOT = (20, 45)
# Where `part` has its flaws.
SCRATCH, HOLE = (22, 20), (35, 51)


def texture(seed=0, shape=(56, 72)):
    noise = np.random.default_rng(seed).standard_normal(shape)
    return np.clip(100 + 45 * ndimage.gaussian_filter(noise, 1, mode="wrap"), 0, 255).astype(
        np.uint8
    )


def spotted(seed=0, shape=(56, 72), spot=SPOT):
    image = texture(seed, shape)
    image[spot[0] - 3 : spot[0] + 4, spot[1] - 3 : spot[1] + 4] = 240
    return image


def part(seed, flaw=None):
    """The simulated plate at half its size, on which the network is quick."""
    return np.asarray(Image.fromarray(plate(seed, flaw)[0]).reduce(2))


def near(region, place=SPOT, within=6):
    row, col = (
        (region["row"], region["col"]) if isinstance(region, dict) else (region.row, region.col)
    )
    return np.hypot(row - place[0], col - place[1]) <= within


def save(name, pixels, **options):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(
        path, options.pop("format", None if path.suffix else "PNG"), **options
    )
    return path


def load(path, stack=None, channel=None):
    """The first scene of a file, with a movie's frames in place of its mean."""
    with open_raster(Path(path), stack=stack) as raster:
        scene = split(raster, stack, channel)[0].load()
        return (np.concatenate(list(scene.movie.chunks())) if scene.movie else scene.pixels), scene


def run(*arguments, code=0, env=None, cold=False, **options):
    """The command as a process. With `cold`, `env` or an option of `subprocess`, a new Python."""
    words = [str(word) for word in arguments]
    if cold or env or options or sys.platform != "linux":  # Elsewhere, forking is not safe.
        done = subprocess.run(
            [*COMMAND, *words],
            capture_output=True,
            text=True,
            timeout=600,
            env={**os.environ, **(env or {})},
            **options,
        )
    else:
        done = run_warm(words, timeout=600)
    assert "Traceback" not in done.stderr
    assert "internal fault" not in done.stderr
    assert done.returncode == code, done.stderr
    return done


def records(*arguments, **options):
    return [json.loads(line) for line in run(*arguments, "--json", **options).stdout.splitlines()]


def refusal(*arguments, **options):
    """The one line with which the command refuses."""
    done = run(*arguments, code=2, **options)
    (line,) = done.stderr.splitlines()
    assert not done.stdout
    return line


def error_of(*arguments):
    """The error that stops the whole command, which runs in this process.

    The error of a single input does not stop it: that one is in the input's record.
    """
    words = [str(word) for word in arguments]
    with pytest.raises(EmbnormError) as caught:
        app_for(words[0])(args=words, prog_name="embnorm", standalone_mode=False)
    assert caught.value.way_out
    return caught.value


@contextmanager
def refused(cause="", option=None):
    """The block must raise an `InputError` whose cause matches, and which names this option."""
    with pytest.raises(InputError) as caught:
        yield caught
    assert re.search(cause, caught.value.cause), caught.value
    assert caught.value.way_out
    assert option in (None, caught.value.option), caught.value


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def program(name):
    """The path of another program. Without it the test is skipped, but never in `.ci/run`."""
    path = shutil.which(name)
    if path is None:
        (pytest.fail if os.getenv("EMBNORM_TEST_ALL") else pytest.skip)(f"{name} is not installed")
    return path
