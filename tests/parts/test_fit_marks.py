"""`fit --marks`: a mark holds only for the picture that the review page showed."""

import html
import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from embnorm_cli.parts.choosing import unfitted
from embnorm_cli.parts.corrections import marked_in, sort_out
from embnorm_cli.reports.previews import digest_of
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Job
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings
from embnorm_cli.support.monitor import Monitor
from tests.helpers import part, refused, run, save
from tests.parts.test_fit import page

pytestmark = pytest.mark.usefixtures("weights")
MODEL_V1 = Path(__file__).parents[1] / "released" / "model_v1.embnorm"


@pytest.fixture(autouse=True)
def _good(_in_own_folder):
    for seed in range(3):
        save(f"good/{seed}.png", part(seed))


def shown(*arguments, **options):
    """The `input` and the `picture` of each image on the review page of this run."""
    run("detect", *arguments, "--html", "r.html", "--jobs", 1, **options)
    text = Path("r.html").read_text("utf-8")
    found = re.findall(r'data-input="([^"]*)"[^>]*data-picture="(\w+)"', text)
    return {html.unescape(name): picture for name, picture in found}


def marks(*rows):
    lines = [f"{name},,1,1,{mark},{picture}" for name, mark, picture in rows]
    Path("marks.csv").write_text("\n".join(["input,part,row,col,mark,picture", *lines]))


def sorted_out(**options):
    """The images that the marks add, their known flaws, and the warnings."""
    said, good = [], [Input(path) for path in sorted(Path("good").iterdir())]
    like, monitor = (
        Job(Input(Path()), unfitted(Settings(**options), None)),
        Monitor(warn=said.append),
    )
    known = sort_out(good, [], marked_in([Path("marks.csv")], monitor), like, monitor)
    return known.cleared, known.flawed, " ".join(said)


def labels(references):
    return [Path(one.label).name for one in references]


@pytest.mark.slow
def test_an_image_that_changed_since_its_mark_is_no_reference_and_no_known_flaw():
    kinds = {"same": "false", "spoilt": "false", "flawed": "real", "mended": "real"}
    for seed, (name, mark) in enumerate(kinds.items(), 30):
        save(f"in/{name}.png", part(seed, "missing" if mark == "real" else None))
    pictures = shown("in", "--reference", "good")
    marks(*((name, kinds[Path(name).stem], picture) for name, picture in pictures.items()))
    save("in/spoilt.png", part(50, "missing")), save("in/mended.png", part(51))
    done = run("fit", "good", "--marks", "marks.csv", "--json")
    fit = json.loads(done.stdout)
    assert (fit["images"], fit["added"]) == (4, 1)
    assert [Path(flaw["input"]).stem for flaw in fit["known_flaws"]] == ["flawed"]
    changed = re.findall(r"(\w+)\.png: it has changed since the review", done.stderr)
    assert sorted(changed) == ["mended", "spoilt"]


@pytest.mark.parametrize(
    ("detected", "fitted"),
    [
        (("--reference", "good", "--despeckle", "--channel", 1), {"despeckle": True, "channel": 1}),
        (("--reference", "good", "--despeckle"), {}),
        (("--profile", MODEL_V1, "--fail-above", 1e6), {"despeckle": True, "channel": 1}),
    ],
    ids=["the same options", "other options", "an old model"],
)
@pytest.mark.slow
def test_a_mark_holds_however_the_model_read_the_picture(detected, fitted):
    # A model of `reference-v2` hashes these pixels after it has laid them on its ground.
    opacity = np.full((48, 64), 255, "u1")
    opacity[:2] = 128
    Image.fromarray(np.dstack([part(30), opacity])).save("a.png")
    marks(("a.png", "false", shown("a.png", *detected)["a.png"]))
    cleared, _, said = sorted_out(**fitted)
    assert (labels(cleared), said) == (["a.png"], "")
    save("a.png", part(50, "missing"))
    assert sorted_out(**fitted)[0] == []


@pytest.mark.slow
def test_a_mark_holds_under_a_model_of_one_page():
    for path in Path("good").iterdir():
        save(path, page())
    run("fit", "good")
    save("a.png", page("square"))
    marks(("a.png", "false", shown("a.png", "--profile", "model.embnorm", code=1)["a.png"]))
    assert labels(sorted_out()[0]) == ["a.png"]
    spoilt = page("square").copy()
    spoilt[55:60, 5:10] = 0
    save("a.png", spoilt)
    assert sorted_out()[0] == []


@pytest.mark.slow
def test_detect_takes_the_marks_of_a_model_of_one_page():
    for path in Path("good").iterdir():
        save(path, page())
    run("fit", "good")
    save("a.png", page("square"))
    gate = ("a.png", "--profile", "model.embnorm")
    picture = shown(*gate, code=1)["a.png"]
    (place,) = re.findall(r'data-row="(\d+)" data-col="(\d+)"', Path("r.html").read_text("utf-8"))
    row = f"a.png,,{','.join(place)},real,{picture}"
    Path("marks.csv").write_text(f"input,part,row,col,mark,picture\n{row}")
    again = ("detect", *gate, "--marks", "marks.csv", "--contacts", "c.csv")
    assert "(1 real, 0 false)" in run(*again, code=1).stderr
    run(*again, "--html", "r.html", code=1)
    assert '"mark":"real"' in Path("r.html").read_text("utf-8")


@pytest.mark.slow
def test_the_mark_of_a_live_reject_holds_for_its_copy_after_the_name_is_reused():
    save("frame.png", part(50, "scratch"))
    gate = ("--reference", "good", "--fail-above", 0.1)
    ((copy, picture),) = shown("--stdin", *gate, input="frame.png\n", code=1).items()
    save("frame.png", part(51, "missing"))
    marks((copy, "false", picture), ("frame.png", "false", picture))
    cleared, _, said = sorted_out()
    assert labels(cleared) == [Path(copy).name] != ["frame.png"]
    assert said.startswith("frame.png: it has changed")


@pytest.mark.parametrize(
    ("own", "other", "added", "flaws"),
    [("false", "", 1, 0), ("false", "real", 1, 0), ("real", "false", 0, 1), ("", "false", 0, 0)],
)
def test_only_the_rows_of_the_present_picture_count(own, other, added, flaws):
    save("a.png", part(30))
    picture = digest_of(Scene(part(30), np.ones((48, 64), bool)))
    marks(("a.png", own, picture), ("a.png", other, "p0123"))
    assert list(map(len, sorted_out()[:2])) == [added, flaws]


@pytest.mark.parametrize("mark", ["false", "real"])
def test_a_mark_without_a_hash_does_not_hold_for_a_newer_file(mark):
    save("a.png", part(30))
    Path("marks.csv").write_text(f"input,part,row,col,mark\na.png,,1,1,{mark}\n")
    cleared, flawed, said = sorted_out()
    assert (labels(cleared + flawed), said) == (["a.png"], "")
    os.utime("marks.csv", (0, Path("a.png").stat().st_mtime - 60))
    cleared, flawed, said = sorted_out()
    assert (cleared, flawed) == ([], [])
    assert "a.png: it was written after marks.csv" in said


def test_an_image_that_changes_during_the_fit_is_refused():
    save("a.png", part(30))
    marks(("a.png", "false", ""))
    (cleared,) = sorted_out()[0]
    save("a.png", part(50, "missing"))
    with refused("changed during the fit") as caught, cleared.opened():
        pass
    assert caught.value.file.endswith("a.png")
