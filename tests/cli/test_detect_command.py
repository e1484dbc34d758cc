"""`embnorm detect` on one file, as a real process."""

import os
import pty
import resource
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import roifile
import tifffile
from PIL import Image

from embnorm_cli import detect
from embnorm_cli.files.stamps import read_stamp
from tests.helpers import (
    COMMAND,
    SAMPLES,
    error_of,
    near,
    records,
    refusal,
    run,
    save,
    spotted,
    texture,
    wait_for,
)

OUT = Path("embnorm-out")


def contents(folder=OUT):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_files_json_and_python_agree():
    save("a.png", spotted())
    (record,) = records("detect", "a.png", "--I", "30", "--quantile", "0.95")
    expected = detect(spotted(), eigenvectors=30, quantile=0.95)
    assert sorted(contents()) == ["a_heatmap.tif", "a_mask.png", "a_overlay.png"]
    heat, mask = tifffile.imread(record["heatmap"]), np.asarray(Image.open(record["mask"]))
    assert (heat.dtype, mask.dtype) == (np.float32, np.uint8)
    np.testing.assert_array_equal(heat, expected.heatmap)
    np.testing.assert_array_equal(mask, 255 * (heat > record["threshold"]))
    assert (record["schema"], record["status"], record["height"], record["width"]) == (
        1,
        "ok",
        56,
        72,
    )
    assert record["score"] == heat.max() == record["regions"][0]["score"]
    assert near(record["regions"][0])
    assert record["settings"]["neighbors"] == "exact"
    assert read_stamp(Path(record["heatmap"]))["settings"] == expected.settings


def test_the_line_says_what_the_mask_is_and_a_rerun_gives_the_same_bytes():
    save("a.png", spotted())
    done = run("detect", "a.png")
    assert "the mask is the top 1% of pixels" in done.stdout
    assert (len(done.stdout.splitlines()), done.stderr) == (1, "")
    first = contents()
    run("detect", "./a.png", "--threads", "1", cold=True)
    assert contents() == first


def test_outputs_and_regions_can_be_chosen():
    save("a.png", spotted())
    options = ["--quantile", "0.6", "--max-regions", "2", "--min-area", "3"]
    (record,) = records("detect", "a.png", "--outputs", "none", *options)
    assert (record["heatmap"], len(record["regions"]), OUT.exists()) == (None, 2, False)
    run("detect", "a.png", "--outputs", "mask,labels", "--mask-format", "tif")
    assert sorted(contents()) == ["a_labels.tif", "a_mask.tif"]


def test_ignored_pixels_are_nan_in_the_heatmap_and_0_in_the_mask():
    hole = np.zeros((56, 72), bool)
    hole[10:32, 34:56] = True
    save("a.png", spotted()), save("hole.png", hole)
    (record,) = records(
        "detect",
        "a.png",
        "--ignore",
        "hole.png",
        "--ignore-box",
        "0,0,4,72",
        "--ignore-box",
        "50,0,56,9",
    )
    hole[:4] = hole[50:, :9] = True
    np.testing.assert_array_equal(np.isnan(tifffile.imread(record["heatmap"])), hole)
    assert not np.asarray(Image.open(record["mask"]))[hole].any()


@pytest.fixture
def files():
    save("a.png", spotted()), save("tiny.png", texture(shape=(3, 3)))
    Path("text.png").write_text("hello")


@pytest.mark.parametrize(
    ("arguments", "start", "words"),
    [
        ("missing.png", "missing.png: ", "no such file"),
        ("text.png", "text.png: ", "not an image"),
        ("tiny.png", "tiny.png: ", "smaller than a patch"),
        ("a.png --I 99999", "a.png: ", "--I 99999"),
        ("a.png --self-tune 5", "a.png: ", "--self-tune"),
        ("a.png --max-megapixels 0.001", "a.png: ", "above the limit"),
        ("a.png --quantile 1", "", "--quantile"),
        ("a.png --csv tiny.png", "tiny.png: ", "an image"),
        ("a.png --stride x", "", "--stride"),
        ("a.png --nonsense", "", "embnorm detect --help"),
        ("", "", "INPUT"),
    ],
)
def test_bad_input_gets_one_line_and_no_file(files, arguments, start, words):
    line = refusal("detect", *arguments.split())
    assert line.startswith(f"embnorm: error: {start}")
    assert words in line
    assert not list(OUT.glob("*"))


@pytest.mark.parametrize(
    ("option", "value"), [("--I", "9:3"), ("--quantile", "nan"), ("--outputs", "haet")]
)
def test_a_bad_value_is_named_with_its_option(files, option, value):
    error = error_of("detect", "a.png", option, value)
    assert (error.option, value in error.cause) == (option, True)
    assert not list(OUT.glob("*"))


def test_a_path_that_cannot_serve_its_option_is_named(files):
    assert "cannot write text.png/out" in error_of("detect", "a.png", "-o", "text.png/out").cause
    error = error_of("detect", "a.png", "--ignore", "text.png")
    assert (str(error.file), "not an image" in error.cause) == ("text.png", True)
    assert not list(OUT.glob("*"))


@pytest.mark.slow
def test_another_files_outputs_need_overwrite_and_an_input_is_never_replaced():
    save("a/scan.png", spotted()), save("b/scan.png", spotted(1))
    run("detect", "a/scan.png")
    first = contents()
    assert "--overwrite" in refusal("detect", "b/scan.png")
    assert contents() == first
    run("detect", "b/scan.png", "--overwrite")
    assert contents() != first
    Path("b").rename("moved")
    run("detect", "moved/scan.png")

    theirs = save("a/scan_mask.png", texture()).read_bytes()
    assert "not an output of embnorm" in refusal("detect", "a/scan.png", "-o", "a")
    assert "also an input" in run("detect", "a", "-o", "a", "--overwrite", code=2).stderr
    assert Path("a/scan_mask.png").read_bytes() == theirs


@pytest.mark.slow
def test_odd_names_work_and_print_as_they_are():
    names = [
        "a b é 猫.png",
        "[red]'\"<b>&.png",
        "-dash.png",
        "new\nline\x1b.png",
        os.fsdecode(b"\xff.png"),
    ]
    for name in names:
        save(name, spotted())
    lines = run("detect", "--", *names).stdout.splitlines()
    assert [line.split(": 1 finding")[0] for line in lines] == [
        *names[:3],
        r"new\nline\x1b.png",
        r"\xff.png",
    ]
    assert all(Path(record["heatmap"]).is_file() for record in records("detect", "."))
    assert r"\xe9" in run("detect", names[0], env={"PYTHONIOENCODING": "ascii"}).stdout


def test_a_full_disk_keeps_the_earlier_outputs():
    save("a.png", spotted())
    run("detect", "a.png")
    first = contents()

    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))

    env = {"PYTHONDONTWRITEBYTECODE": "1"}  # Or Python would leave bytecode that is cut short.
    assert "cannot write" in refusal("detect", "a.png", "--I", 9, env=env, preexec_fn=little_room)
    assert contents() == first


@pytest.mark.parametrize("count", [1, 3])
def test_ctrl_c_exits_130_and_leaves_no_partial_file(count):
    names = [save(f"{i}.png", texture(shape=(1500, 1500))) for i in range(count)]
    process = subprocess.Popen(
        [*COMMAND, "detect", *names, "--csv", "r.csv"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test run in the background would hand down an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for(OUT.exists)
    os.killpg(process.pid, signal.SIGINT)
    assert (process.communicate()[1], process.returncode) == ("embnorm: interrupted\n", 130)
    assert contents() == {}
    assert Path("r.csv").read_text().count("interrupted") == count


def test_a_closed_stdout_is_an_error_not_a_finding():
    save("a.png", spotted())
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*COMMAND, "detect", "a.png"], stdout=writer, stderr=subprocess.PIPE, text=True
    )
    os.close(writer)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)


@pytest.mark.parametrize("quiet", [[], ["--quiet"]])
def test_a_terminal_gets_a_progress_bar_without_colour_if_asked(quiet):
    save("a.png", spotted())
    ours, theirs = pty.openpty()
    env = {**os.environ, "TERM": "xterm", "NO_COLOR": "1"}
    subprocess.run(
        [*COMMAND, "detect", "a.png", *quiet],
        stdout=subprocess.DEVNULL,
        stderr=theirs,
        env=env,
        check=True,
    )
    os.write(theirs, b"end")
    shown = b""
    while not shown.endswith(b"end"):
        shown += os.read(ours, 1 << 16)
    os.close(ours), os.close(theirs)
    assert (b"0:00:0" in shown) == (not quiet)
    assert b"\x1b[3" not in shown


@pytest.mark.parametrize("arguments", ["--help", "--version", "detect --help", "detect a --I 0"])
def test_help_and_usage_errors_do_not_load_numpy(arguments):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments.split()]
    imports = subprocess.run(command, capture_output=True, text=True).stderr
    assert "typer" in imports
    assert "numpy" not in imports


def test_a_movie_is_announced_and_gets_labels_and_rois():
    done = run("detect", SAMPLES / "movie.tif")
    assert "read as a movie of 150 frames" in done.stderr
    labels, rois = (
        tifffile.imread(OUT / "movie_labels.tif"),
        roifile.roiread(OUT / "movie_rois.zip"),
    )
    assert len(rois) == labels.max() >= 7
    for number, roi in enumerate(rois, 1):
        rows, columns = np.nonzero(labels == number)
        assert roi.coordinates().min(axis=0).tolist() == [columns.min(), rows.min()]
        assert (roi.top, roi.left) == (rows.min(), columns.min())
        np.testing.assert_array_equal(
            roi.coordinates().max(axis=0), (columns.max() + 1, rows.max() + 1)
        )
    assert zipfile.ZipFile(OUT / "movie_rois.zip").testzip() is None

    for time, frame in enumerate(tifffile.imread(SAMPLES / "movie.tif")):
        save(f"frames/{time}.png", frame)
    run("detect", "frames", "--stack", "traces")
    np.testing.assert_array_equal(tifffile.imread(OUT / "frames_labels.tif"), labels)


def test_slices_get_their_own_names():
    tifffile.imwrite(
        "z.tif", np.array([texture(), spotted()]), imagej=True, metadata={"axes": "ZYX"}
    )
    clean, flawed = records("detect", "z.tif")
    assert (flawed["part"], flawed["heatmap"]) == ("z001", "embnorm-out/z_z001_heatmap.tif")
    assert flawed["score"] > 3 * clean["score"]
