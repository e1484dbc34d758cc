"""The review page and the overlay of `embnorm compare`."""

import csv
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from embnorm_cli.reports.previews import Layers, Spot
from embnorm_cli.reports.record import Outcome, Run, new_record
from embnorm_cli.reports.review.page import write_page
from embnorm_cli.scene import Scene
from embnorm_cli.screenshots.pictures import boxed, whole_preview
from tests.helpers import SAMPLES, records, run, wait_for
from tests.reports.browsing import load, marks, one, picture, press, saved, texts, visit

NEW = "<img src=x onerror=alert(1)>.png"
COMPARE = ("compare", "shots", "--baseline", "baseline")


def flat(shape, shade):
    return Scene(np.full((*shape, 3), shade, "u1"), np.ones(shape, bool))


@pytest.mark.parametrize(("shape", "shade"), [((90, 100), 0), ((23_000, 100), 255)])
def test_boxes_lie_outside_and_leave_the_changes_in_sight(shape, shade):
    shown = boxed(flat(shape, shade), [(25, 26, 40, 42), (41, 0, 54, 39)])
    drawn = (shown != shade).any(axis=2)
    assert not drawn[25:40, 26:42].any()
    assert not drawn[41:54, :39].any()
    assert not drawn[80:].any()
    assert drawn[19:25, 26:42].any(axis=0).all()
    assert drawn[25:40, 42:48].any(axis=1).all()


def test_a_box_around_the_whole_picture_still_shows():
    drawn = boxed(flat((60, 64), 0), [(0, 0, 60, 64)]).any(axis=2)
    assert drawn[-1].all()
    assert not drawn[15:-15, 15:-15].any()


@pytest.mark.slow
def test_before_and_after_then_accept_and_update(browser):
    shutil.copytree(SAMPLES / "shots/new", "shots")
    shutil.copytree(SAMPLES / "shots/baseline", "baseline")
    Path("shots/settings.png").rename(Path("shots", NEW))
    run(*COMPARE, "--html", "p.html", code=1)
    browser.get(Path("p.html").resolve().as_uri())
    assert texts(browser, ".badge") == ["changed", "changed", "new", "missing", "same"]
    assert texts(browser, "[data-change=new] h2") == [f"shots/{NEW}"]
    assert texts(browser, "[data-change=same] :is(svg, button), #left-out") == []

    one(browser, "[data-searched$='invoice.png'] .finding").click()
    place = one(browser, "[data-searched$='invoice.png'] .finding svg")
    left, top, width, height = map(int, place.get_dom_attribute("viewBox").split())
    before, after = one(browser, "#reference svg"), one(browser, "#crop svg")
    for side, folder in (("reference", "baseline"), ("crop", "shots")):
        whole = np.asarray(Image.open(f"{folder}/invoice.png"))
        address = one(browser, f"#{side} image").get_dom_attribute("href")
        pixels = np.asarray(picture(address).convert("RGB"))
        np.testing.assert_array_equal(pixels, whole[top : top + height, left : left + width])
        assert one(browser, f"#{side} svg").rect["width"] / width in range(2, 13)
    assert before.rect["x"] + before.rect["width"] <= after.rect["x"]
    for expected in ([True, False], [False, True]):
        press(browser, "x")
        sides = [one(browser, f"#{side} svg") for side in ("reference", "crop")]
        assert [side.is_displayed() for side in sides] == expected
        assert sides[0].rect == sides[1].rect
    assert one(browser, "#crop .box").is_displayed()
    press(browser, "o")
    assert not one(browser, "#crop .box").is_displayed()

    assert texts(browser, "#real, #false") == ["Reject R", "Accept A"]
    press(browser, "r"), one(browser, "#close").click()
    one(browser, "[data-searched$='orders.png'] .accept-page").click()
    one(browser, "[data-change=new] .finding").click()
    one(browser, "#false").click(), one(browser, "#close").click()
    one(browser, "#download").click()
    wait_for(lambda: Path("marks.csv").exists() and Path("marks.csv").stat().st_size)
    rows = list(csv.DictReader(Path("marks.csv").read_text("utf-8-sig").splitlines()))
    given = {(Path(row["input"]).name, row["mark"]) for row in rows}
    assert given - {("invoice.png", "")} == {
        ("invoice.png", "real"),
        ("orders.png", "false"),
        (NEW, "false"),
        ("settings.png", ""),
    }
    assert browser.get_log("browser") == []

    run(*COMPARE, "--update", "--marks", "marks.csv", code=1)
    left_over = [r for r in records(*COMPARE, code=1) if r["status"] != "ok"]
    assert {Path(r["input"]).name for r in left_over} == {"invoice.png", "settings.png"}


def test_a_finding_without_room_for_its_pictures_can_still_be_marked(browser):
    small = whole_preview(flat((22, 24), 90))
    huge = Layers(bytes(11_000_000))
    spots = [Spot(row, 0, 5, [], "1 × 1 px", (row, 0, row + 1, 1)) for row in range(3)]
    heavy = replace(
        small, small=None, spots=spots, snippets=[small.snippets[0]._replace(layers=huge)]
    )
    changed = {"change": "changed", "score": 5, "baseline": "a.png", "edits": ["<b>moved</b>"]}
    outcomes = [
        Outcome(new_record("a.png", "", "anomalous", **changed), preview=heavy),
        Outcome(new_record("b.png", "", "anomalous", change="new", score=None), preview=small),
    ]
    with Path("p.html").open("wb") as file:
        write_page(file, outcomes, Run("embnorm", accepting=True))
    assert Path("p.html").stat().st_size < 100_000
    browser.get(Path("p.html").resolve().as_uri())
    assert texts(browser, ".edits li") == ["<b>moved</b>"]
    one(browser, ".finding").click()
    assert "left out" in one(browser, "#pair").text
    press(browser, "a", "a", "a")
    assert len(texts(browser, "[data-change=changed] .finding[data-mark=false]")) == 3
    assert one(browser, "#viewed").text == "b.png"
    assert one(browser, "#crop image").is_displayed()


def test_an_accept_never_holds_for_another_picture(browser):
    def page(shade):
        shades = {"a.png": shade, "b.png": 50}
        outcomes = [
            Outcome(
                new_record(name, "", "anomalous", change="new", score=None),
                preview=whole_preview(flat((22, 24), value)),
            )
            for name, value in shades.items()
        ]
        with Path("p.html").open("wb") as file:
            write_page(file, outcomes, Run("embnorm", accepting=True))
        visit(browser)

    page(90)
    one(browser, ".finding").click()
    press(browser, "a", "a"), one(browser, "#close").click()
    accepted = saved(browser, "#download", "marks.csv")
    page(91)
    assert marks(browser) == ["", "false"]
    assert "changed since: a.png." in one(browser, "#earlier").text
    assert "Not loaded: 1 (made on a picture that has changed" in load(browser, accepted)
    Path("old.csv").write_text("input,part,rank,row,col,score,mark\na.png,,,0,0,,false\n")
    assert "Not loaded: 1 (Accept" in load(browser, "old.csv")
    assert marks(browser) == ["", "false"]
