"""No file tells where the user works, and the network leaves nothing in their home folder."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import tifffile

from tests.helpers import COMMAND, part, run, save, spotted, texture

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


def all_bytes(path):
    if not zipfile.is_zipfile(path):
        return path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        return b"".join([archive.comment, *map(archive.read, archive.namelist())])


@pytest.mark.slow
def test_no_file_and_no_line_names_a_folder_that_was_not_typed(weights, tmp_path, monkeypatch):
    (work := tmp_path / "alice_private" / "work").mkdir(parents=True)
    monkeypatch.chdir(work)
    # From this folder, the way back to the inputs leads through the telling name.
    out = ["-o", "../../published"]
    for seed in range(3):
        save(f"good/{seed}.png", part(seed))
    save("in/a.png", spotted()), save("in/taken.png", spotted(1)), save("old/a.png", texture())
    save("../../published/taken_mask.png", texture())
    Path("in/broken.tif").write_bytes(b"II*\0junk")
    frames = np.random.default_rng(0).poisson(40, (30, 32, 32)).astype("u2")
    tifffile.imwrite("in/movie.tif", frames, imagej=True, metadata={"axes": "TYX"})
    reports = "--csv {0}.csv --regions-csv {0}r.csv --junit {0}.xml --html {0}.html --github"
    commands = [
        (2, f"detect in --I 5 --contacts c.csv {reports.format(1)}", out),
        (0, "explain in/a.png --I 5 --up-to 10", out),
        (0, "calibrate good --I 5 --false-alarm-rate 0.4", []),
        (0, "fit good -o m.embnorm", []),
        (1, f"detect good/0.png --profile m.embnorm --fail-above 1e-6 {reports.format(2)}", out),
        (2, f"compare in --baseline old {reports.format(3)}", ["-o", "../../changes"]),
    ]
    for number, (code, command, where) in enumerate(commands):
        env = {"GITHUB_STEP_SUMMARY": "summary.md", "EMBNORM_WEIGHTS": str(weights)}
        done = run(*command.split(), *where, "--json", code=code, env=env)
        Path(f"{number}.log").write_text(done.stdout + done.stderr)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {"a_explain.png", "movie_rois.zip", "m.embnorm", "3.html"} <= {p.name for p in files}
    monkeypatch.chdir(work.parent)
    run("detect", save("a.png", spotted()), "work/in/a.png", "--I", 5, "-o", "../clash")
    assert not list((tmp_path / "clash").glob("*alice*"))
    assert [path.name for path in files if b"alice_private" in all_bytes(path)] == []
