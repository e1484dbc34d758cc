"""--together: the odd ones in a folder that nobody has sorted."""

import csv
import os
import re
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import HOLE, ROOT, SCRATCH, near, part, records, refusal, run, save, texture

pytestmark = pytest.mark.usefixtures("weights")
TOGETHER = ("detect", "in", "--together")


def ranked(found):
    scored = (record for record in found if "score" in record)
    return [Path(r["input"]).stem for r in sorted(scored, key=lambda r: -r["score"])]


def plates(count, **flawed):
    for seed in range(count):
        save(f"in/{seed}.png", part(seed))
    for seed, (name, flaw) in enumerate(flawed.items(), 100):
        save(f"in/{name}.png", part(seed, flaw))


def test_the_odd_ones_come_first_whatever_else_is_in_the_folder():
    plates(16, hole="missing", scratch="scratch")
    for name in "abc":
        shutil.copy("in/scratch.png", f"in/scratch_{name}.png")
    for seed in range(10):
        save(f"in/cloth{seed}.png", texture(seed, (48, 64)) // 8 + 100)
    Path("in/broken.png").write_text("junk")
    np.save("in/bands.npy", np.ones((48, 64, 5)))
    found = records(*TOGETHER, "--csv", "a.csv", "--jobs", 2, code=2)
    by_name = {Path(record["input"]).stem: record for record in found}
    assert [name for name, record in by_name.items() if "error" in record] == ["bands", "broken"]
    assert {name.partition("_")[0] for name in ranked(found)[:5]} == {"hole", "scratch"}
    assert near(by_name["hole"]["regions"][0], HOLE)
    rows = list(csv.DictReader(Path("a.csv").read_text("utf-8-sig").splitlines()))
    assert [Path(row["input"]).stem for row in rows[2:]] == ranked(found)


@pytest.mark.slow
def test_a_flaw_that_recurs_is_found_and_explain_names_its_kind():
    plates(16, **dict.fromkeys(("a", "b", "c", "d"), "scratch"))
    found = records(*TOGETHER, "--fail-above", 1.25, code=1)
    assert {Path(r["input"]).stem for r in found if r["status"] == "anomalous"} == set("abcd")
    (told,) = records("explain", "in/a.png", "--together")
    assert near(told, SCRATCH)
    assert sorted(told["shared_with"]) == ["in/b.png", "in/c.png", "in/d.png"]
    assert told["score"] == pytest.approx(found[16]["score"])


@pytest.mark.slow
def test_order_is_no_matter_and_a_changed_batch_is_a_changed_request():
    plates(6)
    first = records(*TOGETHER, "--resume")
    again = records(
        "detect", *sorted(Path("in").iterdir(), reverse=True), "--together", "--jobs", 1
    )
    assert [record["score"] for record in again[::-1]] == [record["score"] for record in first]
    assert "6 resumed" in run(*TOGETHER, "--resume").stderr
    Path("in/5.png").unlink()
    assert "resumed" not in run(*TOGETHER, "--resume").stderr
    Path("in/4.png").unlink()
    assert "at least 5 still images, and 4 can be read" in refusal(*TOGETHER)
    assert "--I does not apply" in refusal(*TOGETHER, "--I", 9)


@pytest.mark.slow
def test_scores_from_a_batch_that_lost_an_image_are_not_resumed_in_the_whole():
    plates(6)
    save("in/large.png", part(7).repeat(2, 0).repeat(2, 1))
    whole = records(*TOGETHER, "-o", "whole/")
    limited = (*TOGETHER, "--resume", "--max-megapixels", 0.01)
    assert records(*limited, code=2)[0]["score"] != whole[0]["score"]
    assert "6 resumed" in run(*limited, code=2).stderr
    assert [r["score"] for r in records(*TOGETHER, "--resume")] == [r["score"] for r in whole]


# Python imports this in every process that it starts, the workers too.
COUNTING = """
import imagecodecs, zlib
decode = imagecodecs.png_decode
def counted(data):
    with open("decoded", "a") as log:
        print(zlib.crc32(data), file=log)
    return decode(data)
imagecodecs.png_decode = counted
"""


@pytest.mark.slow
def test_each_file_is_decoded_twice_and_a_finding_has_another_image_beside_it():
    plates(26, hole="missing")
    Path("sitecustomize.py").write_text(COUNTING)
    env = {"PYTHONPATH": f".{os.pathsep}{ROOT}"}
    run(*TOGETHER, "--html", "a.html", "--fail-above", 1.25, env=env, code=1)
    counts = Counter(Path("decoded").read_text().split())
    assert (len(counts), set(counts.values())) == (27, {2})
    page = Path("a.html").read_text("utf-8")
    beside = re.findall(r'<img hidden loading="lazy" alt="([^"]*)"', page)
    assert len(beside) >= 27
    assert all(re.fullmatch(r"in/\d+\.png", name) for name in beside)


@pytest.mark.slow
def test_holes_and_another_size_are_told():
    plates(6)
    save("in/large.png", part(7).repeat(2, 0).repeat(2, 1))
    clear = np.dstack([part(8), np.full((48, 64), 255, "u1")])
    clear[20:26, 20:26] = 0
    save("in/clear.png", clear)
    *_, clear, large = found = records(*TOGETHER)
    assert "transparent" in clear["warnings"][0]
    assert "it is 128x96 and most of the batch are 64x48" in large["warnings"][0]
    assert ranked(found)[0] == "clear"
