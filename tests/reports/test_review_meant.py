"""The review page records only what the reviewer meant, by mouse, keyboard and touch."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from selenium.webdriver import Keys

from embnorm_cli.files.marks import Mark, read_marks
from embnorm_cli.reports.previews import Spot, preview
from embnorm_cli.reports.record import Outcome, Run, new_record
from embnorm_cli.reports.review.page import write_page
from embnorm_cli.reports.tables import ranked
from embnorm_cli.run.marking import give_marks
from embnorm_cli.scene import Scene
from embnorm_cli.screenshots.pictures import change_preview
from embnorm_cli.screenshots.update import objection
from tests.helpers import texture, wait_for
from tests.reports.browsing import (
    choose,
    in_sight,
    load,
    marks,
    one,
    press,
    rows_of,
    saved,
    texts,
    use,
    visit,
)

SHAPE = (300, 400)
SCENE = Scene(texture(0, SHAPE)[..., None], np.ones(SHAPE, bool))
WRECK, SPECK = (150, 200), (110, 260)


def show(browser, outcomes, **run):
    with Path("p.html").open("wb") as file:
        write_page(file, outcomes, Run("embnorm", **run))
    visit(browser)


def changed(name, pictured=3):
    """A screenshot with three changes, of which the first is in its corner."""
    spots = [Spot(at, at, 5, [], "4 × 4 px", (at, at, at + 4, at + 4)) for at in (0, 100, 200)]
    made = change_preview(SCENE, spots, None)
    record = new_record(name, "", "anomalous", change="changed", score=5, baseline=name)
    return Outcome(record, preview=replace(made, snippets=made.snippets[:pictured]))


def line(places, name="a.png", **fields):
    """An image with contacts, strongest first. Each has the wreck's box."""
    contacts = [
        {"row": row, "col": col, "score": 99 - n, "bbox": [100, 100, 200, 300], "length": 4}
        | {"outline": [[row, col]], "unit": "px"}
        for n, (row, col) in enumerate(places)
    ]
    spots = [Spot(one["row"], one["col"], one["score"], [], "4 px") for one in contacts]
    made = preview(SCENE, np.ones(SHAPE, "f4"), 1, spots, None, fine=False)
    record = new_record(name, "", "ok", crs=None, score=99, contacts=contacts, threshold=1)
    record |= {"regions": [], "findings": [], "height": 300, "width": 400, **fields}
    record["settings"] = {"quantile": 0.99, "preset": "paper", "I": 1}
    return Outcome(record, preview=made)


def survey(browser, *outcomes):
    show(browser, outcomes, contacts=ranked([one.record for one in outcomes], 1000))
    choose(browser, "view", "sheet")


def downloaded(browser):
    rows = rows_of(saved(browser, "#download", "marks.csv"))
    return {(int(row["row"]), int(row["col"])): row["mark"] for row in rows}


@pytest.mark.parametrize("button", ["#accept-page", ".accept-page"])
def test_accepting_a_page_keeps_its_reject(browser, hand, button):
    show(browser, [changed("a.png")], accepting=True)
    use(browser, hand, ".finding"), press(browser, "r")
    if button == ".accept-page":
        press(browser, Keys.ESCAPE)
    use(browser, hand, button)
    assert marks(browser) == ["real", "false", "false"]
    assert in_sight(browser, "keeps its baseline: 1 rejected")


def test_neither_a_key_nor_a_second_reject_takes_a_reject_away(browser):
    show(browser, [changed("a.png")], accepting=True)
    use(browser, "mouse", ".finding"), press(browser, "r", Keys.LEFT)
    use(browser, "mouse", "#real"), press(browser, "p")
    assert marks(browser) == ["real", "false", "false"]


def test_a_loaded_accept_does_not_replace_a_reject(browser):
    show(browser, [changed("a.png")], accepting=True)
    use(browser, "mouse", ".accept-page")
    accepted = saved(browser, "#download", "marks.csv")
    use(browser, "mouse", ".finding"), press(browser, "r", Keys.ESCAPE)
    told = load(browser, accepted)
    assert marks(browser) == ["real", "false", "false"]
    assert "1 met another mark, where Reject wins" in told


def test_undoing_a_page_keeps_a_reject_of_another_tab(browser):
    show(browser, [changed("a.png")], accepting=True)
    use(browser, "keyboard", ".accept-page")
    # As another tab leaves the storage, before this one has heard of it.
    browser.execute_script("""const key = Object.keys(localStorage).sort()[0];
        localStorage[key] = localStorage[key].replace("false", "real")""")
    use(browser, "keyboard", ".accept-page")
    assert marks(browser) == ["real", "", ""]


def test_the_marks_file_of_a_run_does_not_replace_a_real_mark(browser):
    survey(browser, outcome := line([WRECK]))
    use(browser, "mouse", "#sheet .finding"), press(browser, "r")
    outcome.record["contacts"][0]["mark"] = "false"
    survey(browser, outcome)
    assert marks(browser) == ["real"]
    assert in_sight(browser, "disagree on 1 finding")


def test_a_reject_at_no_finding_keeps_the_baseline():
    record = {"change": "changed", "settings": {"max_regions": 9}}
    record["regions"] = [{"row": 5, "col": 5, "bbox": [0, 0, 20, 20]}]
    assert objection(record, [Mark(5, 5, "false")]) is None
    assert "marked real" in objection(record, [Mark(5, 5, "false"), Mark(50, 50, "real")])
    assert "without a mark" in objection(record, [Mark(15, 15, "false")])


@pytest.mark.parametrize(
    ("button", "marked"), [("#real", 1), ("#false", 1), ("#accept-page", 3), (".accept-page", 3)]
)
def test_a_double_or_held_press_marks_once(browser, hand, button, marked):
    show(browser, [changed("a.png"), changed("b.png")], accepting=True)
    if button != ".accept-page":
        use(browser, "keyboard", ".finding")
    use(browser, hand, button, times=2)
    assert list(map(bool, marks(browser))) == [True] * marked + [False] * (6 - marked)


def test_presses_with_a_pause_between_them_all_count(browser, hand):
    show(browser, [changed("a.png")], accepting=True)
    use(browser, "keyboard", ".finding"), use(browser, hand, "#false")
    time.sleep(0.6)
    use(browser, hand, "#false")
    assert marks(browser) == ["false", "false", ""]


def test_a_double_click_that_opens_the_viewer_marks_nothing(browser):
    survey(browser, line([WRECK, SPECK]))
    use(browser, "keyboard", "#sheet .finding")
    under = one(browser, "#false").rect
    press(browser, Keys.ESCAPE)
    style = f"position: fixed; left: {under['x']}px; top: {under['y']}px; width: 60px; height: 30px"
    browser.execute_script(
        "arguments[0].style = arguments[1]", one(browser, "#sheet .finding"), style
    )
    use(browser, "mouse", "#sheet .finding", times=2)
    assert (one(browser, "dialog").is_displayed(), marks(browser)) == (True, ["", ""])


@pytest.mark.parametrize("button", ["#accept-page", ".accept-page"])
def test_a_finding_without_a_picture_is_not_accepted_with_its_page(browser, hand, button):
    show(browser, [changed("a.png", pictured=2)], accepting=True)
    if button == "#accept-page":
        use(browser, "keyboard", ".finding")
    use(browser, hand, button)
    assert marks(browser) == ["false", "false", ""]
    assert in_sight(browser, "1 without a picture")


@pytest.mark.parametrize("button", ["#accept-page", ".accept-page"])
def test_a_hidden_finding_is_not_accepted_with_its_page(browser, hand, button):
    show(browser, [changed("a.png")], accepting=True)
    use(browser, "keyboard", ".finding"), press(browser, "a", Keys.ESCAPE)
    choose(browser, "marked", "false")
    if button == "#accept-page":
        use(browser, "keyboard", ".finding")
    use(browser, hand, button)
    assert marks(browser) == ["false", "", ""]
    assert in_sight(browser, "2 hidden by the filter")


def test_a_finding_that_was_left_out_keeps_fit_from_adding_its_image(browser):
    outcome = line([WRECK, SPECK], status="anomalous", contacts=[])
    fewer = replace(outcome.preview, snippets=outcome.preview.snippets[:1])
    show(browser, [replace(outcome, preview=fewer)], gate="--fail-above")
    use(browser, "mouse", ".finding"), press(browser, "f", Keys.ESCAPE)
    assert downloaded(browser) == {WRECK: "false", SPECK: ""}
    assert read_marks(Path("marks.csv")).image("a.png").unmarked


# The contacts of the review, of which the last is marked; those of the rerun; where the mark goes.
RERUNS = {
    "the same": ([WRECK, SPECK], [WRECK, SPECK], SPECK),
    "cut, in the wreck's box": ([WRECK, SPECK], [WRECK], None),
    "cut, beside the wreck's pixel": ([WRECK, (153, 205)], [WRECK], None),
    "cut, and the wreck moved halfway": ([WRECK, (150, 210)], [(150, 205)], None),
    "moved less than halfway": ([WRECK, (150, 210)], [WRECK, (150, 206)], (150, 206)),
    "moved by 8": ([WRECK, SPECK], [WRECK, (118, 252)], (118, 252)),
    "moved by 9": ([WRECK, SPECK], [WRECK, (110, 269)], None),
    "split in two": ([SPECK], [(110, 257), (110, 265)], None),
    "a new neighbour": ([SPECK], [(110, 257), SPECK], SPECK),
}


@pytest.mark.parametrize(("before", "after", "goal"), RERUNS.values(), ids=RERUNS)
def test_a_mark_stays_with_its_contact_or_is_unplaced(browser, before, after, goal):
    """In the browser's storage, through Load marks, and through --marks."""
    survey(browser, line(before))
    use(browser, "keyboard", "#sheet .finding:last-child"), press(browser, "f", Keys.ESCAPE)
    file = saved(browser, "#download", "marks.csv").rename("first.csv")
    expected = dict.fromkeys(after, "") | {goal or before[-1]: "false"}

    def check():
        assert downloaded(browser) == expected
        listed = ["a.png, row {}, col {}: false".format(*before[-1])]
        assert texts(browser, "#unplaced:not([hidden]) li") == ([] if goal else listed)
        browser.execute_script("localStorage.clear()"), browser.refresh()

    survey(browser, rerun := line(after)), check()
    load(browser, file), check()
    assert give_marks([rerun.record], read_marks(file)) == (goal is None)
    survey(browser, rerun), check()


def test_a_contact_that_moved_and_is_marked_again_has_one_mark(browser):
    for place, key in ((SPECK, "r"), ((112, 262), "f")):
        survey(browser, line([place]))
        use(browser, "keyboard", "#sheet .finding"), press(browser, key, Keys.ESCAPE)
    assert downloaded(browser) == {(112, 262): "false"}


def test_a_survey_opens_on_its_contacts_strongest_first(browser):
    outcomes = [line([WRECK, SPECK]), line([WRECK], "b.png", warnings=["It is cut short."])]
    show(browser, outcomes, contacts=ranked([one.record for one in outcomes], 9))
    assert not one(browser, "main").is_displayed()
    tiles = browser.find_elements("css selector", "#sheet .finding")
    assert [(tile.text.split()[1], tile.text.split()[-1]) for tile in tiles] == [
        ("1", "a.png"),
        ("2", "b.png"),
        ("3", "a.png"),
    ]
    assert in_sight(browser, "warnings of 1 image")


def test_the_report_has_the_ranks_and_the_layer_s_warning_is_on_screen(browser, hand):
    outcome = line([(5 * n, 9) for n in range(60)])
    outcome.record["contacts"][1] |= {"latitude": 41.5, "longitude": -70.0}
    outcome.record["contacts"][1]["footprint"] = [[-70, 41.5], [-70.1, 41.5], [-70, 41.6]]
    survey(browser, outcome)
    use(browser, "keyboard", "#sheet .finding"), press(browser, "f", "r", "f", "r", Keys.ESCAPE)
    wait_for(lambda: not browser.execute_script("return history.state"))
    browser.execute_script("window.print = () => {}; scrollTo(0, 600)")
    use(browser, hand, "#real-geojson")
    assert in_sight(browser, "The layer leaves out 1 contact")
    use(browser, hand, "#print")
    ranks = [row["rank"] for row in rows_of(saved(browser, "#real-csv", "real-contacts.csv"))]
    assert (
        texts(browser, "#report h2")
        == ["Contact 2", "Contact 4"]
        == [f"Contact {n}" for n in ranks]
    )


# Where the finding's pixel is on the screen, whether that is within its pane, and the zoom.
ON_SCREEN = """const picture = document.querySelector(".panes [tabindex] :is(svg, img)");
    const {x, y, width, height} = picture.getBoundingClientRect(), [row, col] = arguments[0];
    const {left, top, right, bottom} = picture.closest("[tabindex]").getBoundingClientRect();
    const box = document.querySelector(".finding svg").viewBox.baseVal, factor = width / box.width;
    const at = {x: x + (col + .5 - box.x) * factor, y: y + (row + .5 - box.y) * factor};
    return [at, left <= at.x && at.x <= right && top <= at.y && at.y <= bottom, factor]"""


@pytest.mark.parametrize("place", [(2, 397), (0, 0)], ids=["contact", "screenshot"])
def test_zoom_keeps_a_finding_at_the_edge_in_view(browser, hand, place):
    show(browser, [line([place]) if any(place) else changed("a.png")])
    use(browser, "keyboard", ".finding")
    for _ in range(5):
        press(browser, "+") if hand == "keyboard" else use(browser, hand, "#zoom-in")
        _, inside, factor = browser.execute_script(ON_SCREEN, place)
        assert inside
    assert factor == 32


@pytest.mark.parametrize("hand", ["mouse", "touch"], indirect=True)
def test_the_wheel_and_a_pinch_keep_a_finding_at_the_edge_in_view(browser, hand):
    show(browser, [line([place := (150, 10)])])
    use(browser, "keyboard", ".finding")
    at, _, first = browser.execute_script(ON_SCREEN, place)
    for step in range(1, 9):
        if hand == "mouse":
            wheel = {"type": "mouseWheel", "deltaX": 0, "deltaY": -40, "modifiers": 2}
            browser.execute_cdp_cmd("Input.dispatchMouseEvent", wheel | at)
        else:
            fingers = [at | {"id": n, "y": at["y"] + n * 16 * step - 8 * step} for n in (0, 1)]
            touch = {"type": "touchMove" if step > 1 else "touchStart", "touchPoints": fingers}
            browser.execute_cdp_cmd("Input.dispatchTouchEvent", touch)
    if hand == "touch":
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    wait_for(lambda: browser.execute_script(ON_SCREEN, place)[2] > 4 * first)
    assert browser.execute_script(ON_SCREEN, place)[1]
