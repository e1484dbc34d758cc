"""What 1.0.0 wrote still opens, and the same command still writes it."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import roifile
import tifffile
from PIL import Image

from embnorm_cli.files.stamps import is_intact, read_stamp
from tests.helpers import records, run

RUN = Path(__file__).with_name("run")


@pytest.fixture(autouse=True)
def _copied(_in_own_folder):
    shutil.copytree(RUN, ".", dirs_exist_ok=True)


def stored_records(name):
    return [json.loads(line) for line in (RUN / name).read_text().splitlines()]


def assert_holds(new, old):
    """All that `old` has is in `new`, which may have more fields."""
    if isinstance(old, dict):
        for key in old.keys() - {"seconds"}:
            assert_holds(new[key], old[key])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == (pytest.approx(old, rel=0.02) if isinstance(old, float) else old)


def rows(path):
    def value(cell):
        return float(cell) if cell.replace(".", "", 1).isdecimal() and "." in cell else cell

    with Path(path).open(encoding="utf-8-sig") as file:
        return [{key: value(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


def pixels(path):
    return tifffile.imread(path) if path.suffix == ".tif" else np.asarray(Image.open(path))


@pytest.mark.parametrize("path", sorted((RUN / "out").iterdir()), ids=lambda path: path.name)
def test_a_released_stamp_is_read(path):
    stamp = read_stamp(path)
    assert (stamp["embnorm"], stamp["version"], stamp["settings"]["I"]) == (1, "1.0.0", 20)
    assert Path(stamp["source"]).stem == path.name.split("_")[0]
    assert is_intact(path)


def test_released_outputs_in_a_folder_are_no_inputs():
    shutil.copy("part.png", "out")
    assert "8 own output" in run("detect", "out", "--outputs", "none").stderr


@pytest.mark.parametrize(("index", "preset"), [(0, "image-v1"), (1, "movie-v1")])
@pytest.mark.slow
def test_a_rerun_replaces_released_outputs_by_their_like(index, preset):
    old = stored_records("records.jsonl")[index]
    options = ["--I", "20", "--preset", preset, "--csv", "a.csv", "--regions-csv", "b.csv"]
    assert_holds(records("detect", old["input"], "-o", "out", *options), [old])
    for new, name in (("a.csv", "images.csv"), ("b.csv", "regions.csv")):
        assert_holds(rows(new), [row for row in rows(name) if row["input"] == old["input"]])
    for name in filter(old.get, ("heatmap", "mask", "overlay", "labels")):
        path = Path(old[name])
        assert read_stamp(path)["source"] != read_stamp(RUN / path)["source"]
        assert_holds(read_stamp(path)["result"], read_stamp(RUN / path)["result"])
        assert pixels(path).shape == pixels(RUN / path).shape
        # How findings are drawn is no part of what is stored.
        if name != "overlay":
            assert np.isclose(pixels(path), pixels(RUN / path), rtol=0.03).mean() > 0.99
    if old["rois"]:
        new, released = (roifile.roiread(path) for path in (old["rois"], RUN / old["rois"]))
        assert [roi.coordinates().tolist() for roi in new] == [
            roi.coordinates().tolist() for roi in released
        ]


def test_a_released_profile_gives_its_verdict():
    found = records("detect", "part.png", "--profile", "profile.json", "--outputs", "none", code=1)
    assert_holds(found, stored_records("gated.jsonl"))
