"""A gate keeps its exit codes, and no result is lost or left stale without a word."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy.spatial.distance import cdist

from embnorm_cli import detect, embedding_norm
from embnorm_cli.run.workers import memory_needed
from tests.helpers import (
    COMMAND,
    error_of,
    near,
    records,
    refusal,
    refused,
    run,
    save,
    spotted,
    texture,
)

LINUX = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@pytest.mark.slow
def test_grey_and_colour_are_judged_by_each_others_profile():
    for seed in range(3):
        save(f"good/{seed}.png", np.dstack([texture(seed)] * 3))
    blot = np.dstack([texture(9)] * 3)
    blot[17:24, 42:49] = (200, 20, 20)
    run("calibrate", "good", "--false-alarm-rate", 0.25)
    (found,) = records("detect", save("blot.png", blot), "--profile", "profile.json", code=1)
    assert near(found["regions"][0])
    run("calibrate", "good/0.png", "blot.png", "--false-alarm-rate", 0.5)
    run("detect", "good/1.png", "--profile", "profile.json")


def test_a_capped_lens_never_passes_and_dim_data_are_judged():
    rng, black = np.random.default_rng(0), np.zeros((56, 72), "u1")
    save("in/noise.png", rng.integers(0, 2, black.shape, "u1"))
    save("in/pedestal.png", rng.integers(15, 18, (56, 72, 3), "u1"))
    save("in/stray.png", np.pad(black[:1, :1] + 255, ((0, 55), (0, 71))))
    save("in/colour.webp", np.full((200, 200, 3), (200, 30, 90), "u1"))
    alpha = np.pad(np.full((40, 40), 255, "u1"), 80)
    save("in/clear.png", np.dstack([texture(0, (200, 200)), alpha]))
    tifffile.imwrite("in/frozen.tif", np.array([texture(min(t, 2)) for t in range(30)]))
    save("in/z_dim.png", texture().astype("u2") // 4)
    *empty, dim = records("detect", "in", "--fail-above", 1e9, "--outputs", "none", code=2)
    assert [r["input"] for r in empty if "cannot judge" not in r.get("error", "")] == []
    assert dim["status"] == "ok"


@LINUX
@pytest.mark.parametrize("crash", ["ctypes.CDLL(None).exit(1)", "ctypes.string_at(0)"])
@pytest.mark.slow
def test_a_crash_in_a_library_is_2_and_the_report_is_written(crash):
    save("a.png", spotted())
    Path("site").mkdir()
    hook = f"import ctypes, numpy\nnumpy.linalg.eigh = lambda *_: {crash}\n"
    Path("site/sitecustomize.py").write_text(hook)
    run("detect", "a.png", "--fail-above", 9, code=2, env={"PYTHONPATH": "site"})
    run("detect", "a.png", "--junit", "a.xml", code=2, env={"PYTHONPATH": "site"})
    assert "crashed" in Path("a.xml").read_text()


def test_what_is_passed_over_is_named_even_when_quiet():
    save("in/a.png", spotted()), save("in/more/b.png", spotted())
    Path("in/scan.dcm").write_bytes(bytes(200))
    said = run("detect", "in", "--quiet").stderr
    assert "in/more. Add --recursive" in said
    assert "in/scan.dcm" in said


def test_of_two_runs_that_race_for_a_name_one_is_refused():
    save("a/x.png", spotted(0)), save("b/x.png", spotted(1))
    both = [subprocess.Popen([*COMMAND, "detect", f"{name}/x.png"]) for name in "ab"]
    assert sorted(one.wait() for one in both) == [0, 2]
    assert len(list(Path("embnorm-out").iterdir())) == 3


@pytest.mark.parametrize("name", ["first.heic", "first.cr3", "embnorm-out/a_heatmap.tif"])
def test_a_report_replaces_no_picture_and_no_output(name):
    save("a.png", spotted())
    if "first" in name:
        Path(name).write_bytes(b"\0\0\0\x18ftypheic")
    error = error_of("detect", "a.png", "--csv", name)
    assert (str(error.file), "would be lost" in error.cause) == (name, True)


@pytest.mark.parametrize("how", [shutil.move, shutil.copytree, os.symlink])
@pytest.mark.slow
def test_resume_survives_a_moved_project(how):
    save("old/in/a.png", spotted(0)), save("old/in/b.png", spotted(1))
    run("detect", "in", cwd="old")
    how("old", "new")
    save("new/in/b.png", spotted(2))
    assert "1 resumed" in run("detect", "new/in", "-o", "new/embnorm-out", "--resume").stderr


def test_an_input_that_has_become_junk_names_its_old_outputs():
    run("detect", save("a.png", spotted()))
    Path("a.png").write_text("junk")
    assert "Removed as outdated: embnorm-out/a_heatmap.tif" in refusal("detect", "a.png")


def test_memory_is_budgeted_by_the_pixels_not_the_file():
    save("flat.png", np.zeros((9000, 9000), bool))
    tifffile.imwrite(
        "flat.tif", np.zeros((3000, 3000, 5), "u1"), planarconfig=1, compression="zlib"
    )
    assert memory_needed(Path("flat.png")) > 14 * 9000**2
    assert memory_needed(Path("flat.tif")) > memory_needed(Path("absent")) + 14 * 3000**2


@LINUX
def test_a_pipe_with_an_outputs_name_hangs_nothing():
    save("x.png", spotted())
    os.mkfifo("x_mask.png")
    found = records("detect", ".", "-o", ".", "--overwrite", code=2)
    assert all("not a regular file" in record["error"] for record in found)


@pytest.mark.slow
def test_a_name_is_never_a_command_to_a_ci_runner():
    name = save("##[error]x.png", spotted())
    for options in ([], ["--json"]):
        done = run("detect", name, "##[gone", "--github", "--fail-above", 2, *options, code=2)
        lines = (done.stdout + done.stderr).splitlines()
        assert not [line for line in lines if "##[" in line and not line.startswith("::error")]
    assert json.loads(done.stdout.splitlines()[0])["input"] == str(name)


def test_distances_are_not_taken_for_affinities():
    points = np.random.default_rng(0).normal(size=(60, 3))
    with refused() as caught:
        embedding_norm(cdist(points, points), eigenvectors=5)
    assert "precomputed=True" in caught.value.way_out
    ring = np.roll(np.eye(60), 1, axis=0)
    assert embedding_norm(ring + ring.T, eigenvectors=1) == pytest.approx(1 / 120)


@pytest.mark.parametrize(
    ("image", "options", "cause", "advice"),
    [
        (spotted(), {"threshold": "50"}, "^threshold .*'50'", "number"),
        (spotted(), {"patch_size": 100_000}, "smaller than a patch", "patch_size=28"),
        (np.ones((20, 20, 20)), {}, "axes", 'stack="traces".*stack="bands"'),
    ],
)
def test_python_errors_speak_python(image, options, cause, advice):
    with refused(cause) as caught:
        detect(image, **options)
    assert re.search(advice, caught.value.way_out)
    assert "--" not in str(caught.value)


@pytest.mark.slow
def test_explain_does_not_make_a_finding_of_a_clean_image():
    line = run("explain", save("a.png", texture()), "--up-to", 60).stdout
    assert "suits it" not in line
    assert "clean images" in line or "does not stand out" in line
