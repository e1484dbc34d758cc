"""A list for `detect --I`, and what `explain` says of a spot."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from embnorm_cli import detect
from tests.helpers import SAMPLES, error_of, records, refusal, run, save, spotted, texture

OUT = Path("embnorm-out")


def wide():
    """Several windows of 64 pixels long."""
    return np.hstack([texture(1), spotted(), texture(2)])


@pytest.mark.parametrize("window", [None, 64])
@pytest.mark.slow
def test_each_value_gets_its_outputs_and_the_largest_is_that_of_a_run_on_its_own(window):
    save("a.png", wide())
    options = ["--window", window] if window else []
    found = records("detect", "a.png", "--I", "40,10,5:30", "--csv", "a.csv", *options)
    assert [one["I"] for one in found] == [40, 10, "5:30"] == [r["settings"]["I"] for r in found]
    kinds = ("heatmap.tif", "mask.png", "overlay.png")
    names = {f"a_I{value}_{kind}" for value in (40, 10, "5to30") for kind in kinds}
    assert {path.name for path in OUT.iterdir()} == {*names, "a_by_I_overlay.png"}
    assert Image.open(found[0]["side_by_side"]).width > 3 * wide().shape[1]
    largest, *others = (detect(wide(), eigenvectors=one["I"], window=window) for one in found)
    np.testing.assert_array_equal(tifffile.imread(found[0]["heatmap"]), largest.heatmap)
    assert [one["score"] for one in found[1:]] == pytest.approx([o.score for o in others], rel=0.1)
    with Path("a.csv").open(encoding="utf-8-sig") as file:
        assert [row["I"] for row in csv.DictReader(file)] == ["40", "10", "5:30"]
    assert "10 own output" in run("detect", "a.png", OUT, "--outputs", "none").stderr


@pytest.mark.slow
def test_a_list_resumes_only_whole_and_only_as_the_same_list():
    save("in/a.png", spotted()), save("in/b.png", texture())
    command = ("detect", "in", "--jobs", 1, "--resume", "--I")
    first, again = run(*command, "10,30"), run(*command, "10,30")
    assert first.stdout == again.stdout
    assert "a.png --I 10: 1 finding" in first.stdout
    assert "2 images: 2 scored; 2 resumed" in again.stderr
    (OUT / "a_by_I_overlay.png").unlink()
    assert "1 resumed" in run(*command, "10,30").stderr
    assert "resumed" not in run(*command, "10,40").stderr


@pytest.mark.slow
def test_a_movie_gets_cells_and_traces_for_each_value():
    found = records("detect", SAMPLES / "movie.tif", "--I", "20,50")
    assert len({one["traces"] for one in found}) == 2
    assert all(one["regions"] and Path(one["traces"]).is_file() for one in found)


def test_a_repeated_value_is_a_single_one():
    (record,) = records("detect", save("a.png", spotted()), "--I", "30,30")
    assert (Path(record["mask"]).name, "I" in record) == ("a_mask.png", False)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("10,50 --fail-above 9", "--fail-above"),
        ("10,50 --profile p.json", "--profile"),
        ("10,50 --stdin", "--stdin"),
        ("10,50 --html a.html", "--html"),
        ("10,50 --contacts a.csv", "--contacts"),
        ("10,50 --together", "does not apply"),
        ("10,,50", "'10,,50'"),
        ("10,x", "'x'"),
        (",".join(map(str, range(1, 14))), "13 values"),
    ],
)
def test_a_list_that_cannot_work_is_refused(arguments, words):
    error = error_of("detect", save("a.png", spotted()), "--I", *arguments.split())
    assert (error.option, words in error.cause) == ("--I", True)
    assert not list(OUT.glob("*"))


def test_one_value_that_is_too_large_for_the_image_stops_the_list():
    assert "--I 99999" in refusal("detect", save("a.png", spotted()), "--I", "10,99999")
    assert not list(OUT.glob("*"))


@pytest.mark.parametrize("window", [None, 64])
@pytest.mark.slow
def test_explain_gives_the_score_of_detect(window):
    options = [save("a.png", wide()), "--up-to", 70, *(["--window", window] if window else [])]
    found = detect(wide(), window=window)
    assert records("explain", *options)[0]["score"] == found.score
    assert records("explain", *options, "--at", "9,150")[0]["score"] == found.heatmap[9, 150]


@pytest.mark.slow
def test_explain_tells_a_lone_spot_from_one_of_several():
    save("one.png", np.hstack([spotted(), texture(1)]))
    save("two.png", np.hstack([spotted(), spotted(1)]))
    assert records("explain", "one.png", "--up-to", 60)[0]["stands_alone"]
    (record,) = records("explain", "two.png", "--up-to", 60)
    assert (record["is_finding"], record["stands_alone"]) == (True, None)
    assert abs(record["next_spot"]["col"] - record["col"]) == pytest.approx(72, abs=5)


@pytest.mark.parametrize("flawed", [True, False])
@pytest.mark.slow
def test_explain_says_what_detect_says(flawed):
    save("a.png", spotted() if flawed else texture())
    (found,), line = records("detect", "a.png"), run("explain", "a.png", "--up-to", 60).stdout
    assert bool(found["findings"]) == flawed
    assert (" stands out: " in line, " does not stand out: " in line) == (flawed, not flawed)
    if flawed:
        lead = float(line.partition(", and is ")[2].split()[0])
        assert lead == pytest.approx(found["score"] / found["next_score"], rel=0.05)


@pytest.mark.slow
def test_explain_takes_a_movies_cell_for_a_finding():
    assert records("explain", SAMPLES / "movie.tif", "--up-to", 70)[0]["is_finding"]
