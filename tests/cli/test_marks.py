"""`detect --marks`: marks find their contacts by place, and teach the list."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from embnorm_cli.files.marks import read_marks
from embnorm_cli.run.marking import NAME, by_rank, give_marks, relevance, reranked
from tests.helpers import error_of, run, save, spotted, texture

DETECT = ("detect", "in", "--contacts", "c.csv", "--resume", "--jobs", 1)


def listed():
    return list(csv.DictReader(Path("c.csv").read_text("utf-8-sig").splitlines()))


def marks(*rows):
    Path("marks.csv").write_text("\n".join(["input,part,row,col,mark,note", *rows]))
    return Path("marks.csv")


@pytest.mark.slow
def test_contacts_like_the_real_one_move_up_and_marks_survive_a_new_image(weights):
    for seed in range(4):
        save(f"in/bright{seed}.png", spotted(seed))
        dark = texture(10 + seed)
        dark[19:22, 39:52] = 53
        save(f"in/dark{seed}.png", dark)
    done = run(*DETECT)
    before = listed()
    assert f"{len(before)} contacts -> c.csv; the list is whole" in done.stderr
    assert all("bright" in row["input"] for row in before[:4])
    marks("in/dark0.png,,20,45,real,=a bar", "in/bright0.png,,21,44,false,", "in/no.png,,1,1,real,")
    save("in/new.png", texture(20))
    done = run(*DETECT, "--marks", "marks.csv")
    assert "1 marked place" in done.stderr
    first, *rest, last = after = listed()
    assert (first["input"], first["mark"], first["note"]) == ("in/dark0.png", "real", "'=a bar")
    assert (last["input"], last["mark"]) == ("in/bright0.png", "false")
    assert {row["input"] for row in rest[:3]} == {f"in/dark{n}.png" for n in (1, 2, 3)}
    assert [int(row["rank"]) for row in after] == list(range(1, len(after) + 1))
    assert "looking at" in done.stderr
    assert "looking at" not in run(*DETECT, "--marks", "marks.csv").stderr
    assert listed() == after
    Path("embnorm-out", NAME).write_text("damaged")
    done = run(*DETECT, "--marks", "marks.csv", "--max-contacts", 2)
    assert "the list is cut at 2" in done.stderr
    assert [row["mark"] for row in listed() if row["mark"]] == ["real", "false"]


def test_a_mark_does_not_hold_for_another_picture(weights):
    save("in/a.png", spotted())
    run(*DETECT, "--html", "r.html")
    (picture,) = re.findall(r'data-picture="(\w+)"', Path("r.html").read_text("utf-8"))
    Path("marks.csv").write_text(f"input,part,row,col,mark,picture\nin/a.png,,20,45,real,{picture}")
    assert "(1 real, 0 false)" in run(*DETECT, "--marks", "marks.csv").stderr
    save("in/a.png", spotted(1))
    told = run(*DETECT, "--marks", "marks.csv").stderr
    assert "in/a.png: it has changed since the review" in told
    assert "(0 real, 0 false)" in told
    told = run(*DETECT, "--marks", marks("in/a.png,,500,7,real,")).stderr
    assert "in/a.png: unplaced marks at row 500, col 7." in told


def test_a_mark_goes_to_its_contact_and_to_one_that_it_is_merged_into():
    def contact(col, right):
        return {"row": 50, "col": col, "bbox": [40, col - 10, 60, right]}

    shadowed, neighbour, twin = contacts = [contact(20, 200), contact(180, 190), contact(400, 410)]
    rows = "a,,50,24,real,", "a,,50,175,,later", "a,,50,400,real,", "a,,200,20,false,"
    record = {"input": "a", "part": None, "contacts": contacts}
    assert give_marks([record], read_marks(marks(*rows))) == 1
    assert (shadowed["mark"], neighbour.get("mark"), neighbour["note"]) == ("real", None, "later")
    merged = contact(600, 610) | {"mark": "false", "others": [twin]}
    found = reranked([neighbour, shadowed, merged], 1, None)
    assert [(one["col"], one.get("mark")) for one in found] == [
        (20, "real"),
        (600, "real"),
        (180, None),
    ]


def test_the_mark_of_a_gate_s_region_goes_to_the_contact_that_has_its_peak():
    """A sonar contact lies at the object, and its region's peak in the shadow."""
    wreck = {"row": 50, "col": 20, "score": 9, "bbox": [10, 10, 90, 200]}
    regions = [wreck | {"col": 150}, {"row": 80, "col": 60, "score": 4, "bbox": [10, 10, 90, 70]}]
    record = {"input": "a", "part": None, "contacts": [wreck], "regions": regions}
    record["settings"] = {"quantile": None}
    assert give_marks([record], read_marks(marks("a,,50,150,false,", "a,,80,60,real,"))) == 1
    assert (wreck["mark"], record["unplaced"][0][:3]) == ("false", (80, 60, "real"))


def test_relevance_is_a_gaussian_process_on_half_whitened_looks():
    looks = np.random.default_rng(0).normal(size=(40, 6)) * np.arange(1, 7)
    ranks, real = np.arange(40.0), np.r_[1, 0, 0, 1, 0, np.full(35, np.nan)]
    left, values, _ = np.linalg.svd(looks - looks.mean(axis=0), full_matrices=False)
    points = left * np.sqrt(values)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    process = GaussianProcessRegressor(RBF(3**-0.5), alpha=1, optimizer=None)
    process.fit(points[:5], (real - by_rank(ranks))[:5])
    assert relevance(looks, ranks, real) == pytest.approx(by_rank(ranks) + process.predict(points))


def test_marks_are_refused_where_they_cannot_work():
    save("in/a.png", spotted()), marks("in/a.png,,1,1,maybe,")
    error = error_of(*DETECT, "--marks", "marks.csv")
    assert (str(error.file), "line 2" in error.cause) == ("marks.csv", True)
    assert error_of("detect", "in", "--marks", "marks.csv").option == "--contacts"
    assert error_of(*DETECT, "--marks", "marks.csv", "--watch").option == "--watch"
    error = error_of("detect", "in", "--marks", "marks.csv", "--contacts", "marks.csv")
    assert (str(error.file), "would be lost" in error.cause) == ("marks.csv", True)
