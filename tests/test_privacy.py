"""Running the network leaves nothing in the user's home folder."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import COMMAND, part, save

ON_DASK = """
import subprocess, sys
from distributed import LocalCluster
with LocalCluster(n_workers=1, processes=False, protocol="tcp", host="127.0.0.1",
                  dashboard_address=None) as cluster:
    subprocess.run([*sys.argv[1:], "--scheduler", cluster.scheduler_address], check=True)
"""
LEARNED = [*COMMAND, "detect", "in", "--preset", "learned-v1"]
WAYS = {
    "command": [*COMMAND, "fit", "in"],
    "workers": [*LEARNED, "--jobs", "2"],
    "dask": [sys.executable, "-c", ON_DASK, *LEARNED],
    "python": [sys.executable, "-c", "from embnorm_cli import fit; fit(['in/0.png'])"],
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.slow
def test_no_telemetry_is_stored(way, weights):
    for seed in range(2):
        save(f"in/{seed}.png", part(seed))
    (home := Path("home").resolve()).mkdir()
    env = {name: os.environ[name] for name in ("PATH", "SYSTEMROOT") if name in os.environ}
    env |= {"HOME": str(home), "USERPROFILE": str(home), "EMBNORM_WEIGHTS": str(weights)}
    done = subprocess.run(WAYS[way], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert list(home.rglob("*")) == []
