"""Marks on the review page: how they are made and kept, and where they lead."""

import json
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from selenium.webdriver import Keys

from embnorm_cli.files.marks import read_marks
from embnorm_cli.reports.record import Run
from embnorm_cli.reports.review.page import write_page
from embnorm_cli.reports.tables import ranked
from embnorm_cli.run.detect import process
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Job, Request, Wanted
from embnorm_cli.support.monitor import SILENT
from sample_images.survey import Line
from tests.helpers import program, run, save, spotted, wait_for
from tests.reports.browsing import (
    FLAWED,
    load,
    marks,
    one,
    press,
    rows_of,
    saved,
    texts,
    visit,
)

NOTE = '=1+1, "a wreck" <img src=x onerror=alert(1)> é'


def outcome_of(name, pixels):
    job = Job(Input(save(name, pixels)), request=Request(Wanted(previews=True, contacts=1)))
    return process(job, SILENT)[0]


def show(browser, outcomes, contacts=None):
    contacts = contacts or ranked([one.record for one in outcomes], 1000)
    with Path("p.html").open("wb") as file:
        write_page(file, outcomes, Run("embnorm", contacts=contacts))
    visit(browser)


def test_from_marking_to_a_layer_a_table_and_a_report(browser):
    Line(pings=200, samples=160).write(Path("a.xtf"))
    run("detect", "a.xtf", "--html", "p.html", "--contacts", "c.csv", "--contacts", "c.geojson")
    listed = rows_of("c.csv")
    visit(browser)
    tiles = texts(browser, "#sheet .finding")
    assert [tile.split()[:2] for tile in tiles] == [["rank", row["rank"]] for row in listed]
    assert tiles[0].endswith("a.xtf")
    assert " m" in tiles[0]
    assert "anomalous" not in texts(browser, "#status option")
    assert "differ" in one(browser, "#why").text

    one(browser, "#sheet .finding").click()
    facts = dict(zip(texts(browser, "#details dt"), texts(browser, "#details dd"), strict=True))
    assert facts["Position"].startswith(f"{float(listed[0]['latitude']):.6f}° N")
    assert {"Size", "Height", "Time"} <= set(facts)
    press(browser, "n", NOTE, Keys.ENTER, "r", "f", Keys.ESCAPE)
    given = {"mark": "real", "note": NOTE}

    layer = saved(browser, "#real-geojson", "real-contacts.geojson")
    command = [program("ogrinfo"), "-al", layer]
    told = subprocess.run(command, capture_output=True, text=True, check=True)
    assert not told.stderr
    for words in ("Feature Count: 2", "POINT (", "POLYGON ((", f"note (String) = {NOTE}"):
        assert words in told.stdout
    assert json.loads(layer.read_text("utf-8"))["features"] == [
        feature | {"properties": feature["properties"] | given}
        for feature in json.loads(Path("c.geojson").read_text())["features"]
        if feature["properties"]["rank"] == 1
    ]
    table = rows_of(saved(browser, "#real-csv", "real-contacts.csv"))
    assert table == [listed[0] | given | {"note": f"'{NOTE}"}]

    file = saved(browser, "#download", "marks.csv")
    first = rows_of(file)[0]
    assert list(first)[:7] == ["input", "part", "rank", "row", "col", "score", "mark"]
    assert first["latitude"] == listed[0]["latitude"]
    assert read_marks(file).of("a.xtf")[0][2:4] == ("real", NOTE)

    browser.execute_script("window.print = () => { document.title = 'printed' }")
    one(browser, "#print").click()
    wait_for(lambda: browser.title == "printed")
    assert {*facts.values(), NOTE} <= set(texts(browser, "#report dd"))
    assert len(texts(browser, "#report section")) == len(texts(browser, "#report image")) == 1
    assert browser.get_log("browser") == []


def test_marks_outlast_a_rerun_except_on_the_file_that_was_replaced(browser):
    kept = outcome_of("a.png", spotted(0))
    show(browser, [kept, outcome_of("b.png", spotted(1))])
    one(browser, "#sheet .finding").click()
    press(browser, "r", "r")
    show(browser, [kept, outcome_of("b.png", spotted(2))])
    assert dict(zip(texts(browser, "main h2"), marks(browser), strict=True)) == {
        "a.png": "real",
        "b.png": "",
    }
    assert "changed since: b.png." in one(browser, "#earlier").text


def test_two_tabs_share_their_marks_and_no_key_deletes_one(gated, browser):
    visit(browser, gated)
    first = browser.current_window_handle
    browser.switch_to.new_window("tab")
    visit(browser, gated)
    one(browser, ".finding").click()
    press(browser, "r", "f")
    wait_for(lambda: marks(browser) == ["real", "false", ""])
    browser.close(), browser.switch_to.window(first)
    wait_for(lambda: marks(browser) == ["real", "false", ""])
    one(browser, ".finding").click()
    press(browser, "r", Keys.ESCAPE)
    rows = rows_of(saved(browser, "#download", "marks.csv"))
    assert [row["mark"] for row in rows] == ["real", "false", ""]
    one(browser, ".finding").click()
    press(browser, "u")
    assert marks(browser) == ["", "false", ""]


def test_a_marks_file_loads_by_place(gated, browser):
    visit(browser, gated)
    name = FLAWED.replace('"', '""').replace("/", "\\")
    Path("old.csv").write_text(
        "input;part;rank;row;col;score;mark\r\n"
        f'"{name}";;;62;78;9;real\r\n"{name}";;;233;333;9;FALSE\r\n'
        f'"{name}";;;150;10;9;real\r\n"{name}";;;10;10;9;maybe\r\n'
    )
    told = load(browser, "old.csv")
    assert marks(browser) == ["real", "false", ""]
    for words in ("Loaded 3 marks", "does not name the picture", "Unplaced: 1", "1 (not real"):
        assert words in told
    own = saved(browser, "#download", "marks.csv")
    browser.execute_script("localStorage.clear()"), browser.refresh()
    assert marks(browser) == ["", "", ""]
    assert load(browser, own) == "Loaded 3 marks from marks.csv. Unplaced: 1."
    Path("other.csv").write_text("a,b\n1,2\n")
    assert "no header" in load(browser, "other.csv")
    assert marks(browser) == ["real", "false", ""]


@pytest.mark.parametrize("mark", ["real", "false"])
def test_the_page_starts_with_the_marks_and_the_ranks_of_the_run(browser, mark):
    strong = outcome_of("a.png", spotted(0))
    contact = strong.record["contacts"][0] | {"mark": mark, "note": "</script>"}
    marked = replace(strong, record=strong.record | {"contacts": [contact]})
    weak = outcome_of("b.png", np.minimum(spotted(1), 200))
    order = [ranked([o.record], 1)[0] | {"rank": n} for n, o in enumerate((weak, marked), 1)]
    show(browser, [marked, weak], order)
    rows = rows_of(saved(browser, "#download", "marks.csv"))
    assert [(row["input"], row["mark"], row["note"]) for row in rows] == [
        ("b.png", "", ""),
        ("a.png", mark, "</script>"),
    ]
    one(browser, "#sheet [data-mark]").click()
    press(browser, "u"), browser.refresh()
    assert marks(browser) == ["", ""]


def test_a_held_key_marks_once_and_the_end_is_told(gated, browser):
    visit(browser, gated)
    one(browser, ".finding").click()
    for repeat in (False, True, True):
        key = {"type": "keyDown", "key": "f", "autoRepeat": repeat}
        browser.execute_cdp_cmd("Input.dispatchKeyEvent", key)
    assert marks(browser) == ["false", "", ""]
    assert not one(browser, "#told").is_displayed()
    press(browser, "r")
    assert one(browser, "#told").text == "That was the last one. All are marked."
    press(browser, Keys.ESCAPE)
    wait_for(lambda: browser.switch_to.active_element.get_dom_attribute("data-mark") == "real")
