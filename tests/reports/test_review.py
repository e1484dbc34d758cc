"""The review page, in real browsers."""

import csv
import os
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from selenium.webdriver import Keys

from embnorm_cli.reports.previews import heat_colours
from embnorm_cli.reports.record import Run
from embnorm_cli.reports.review.page import write_page
from embnorm_cli.reports.tables import ranked
from embnorm_cli.run.detect import process
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Job, Request, Wanted
from embnorm_cli.support.monitor import SILENT
from tests.helpers import part, program, run, save, wait_for
from tests.reports.browsing import CLEAN, FLAWED, choose, one, picture, press, shown, texts


@pytest.mark.slow
def test_the_header_tells_the_run_and_names_stay_text(gated, browser):
    browser.get(gated.as_uri())
    assert shown(browser) == ["shots/empty.png", FLAWED, CLEAN]
    header = texts(browser, "header")[0]
    for words in (
        "3 images: 1 anomalous, 1 ok, 1 error",
        "above 50, from --fail-above",
        "notes.txt",
        "embnorm detect shots",
    ):
        assert words in header
    assert len(texts(browser, "#plot circle")) == 2
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


def test_each_finding_opens_at_full_resolution_and_marks_last(gated, browser):
    browser.get(gated.as_uri())
    one(browser, ".finding").click()
    crop = one(browser, "#crop svg")
    left, top, width, height = map(int, crop.get_dom_attribute("viewBox").split())
    pixels = np.asarray(picture(one(browser, "#crop image").get_dom_attribute("href")))
    assert pixels.shape[:2] == (height, width)
    assert pixels[60 - top, 80 - left, 0] > 220
    assert one(browser, "#place rect").get_dom_attribute("x") == str(left)
    layers = [one(browser, f"#crop .{name}").is_displayed() for name in ("heat", "outline")]
    press(browser, "h", "o")
    assert (
        layers
        == [False, True]
        != [one(browser, f"#crop .{n}").is_displayed() for n in ("heat", "outline")]
    )
    press(browser, "r")
    assert "row 23" in one(browser, "#facts").text
    one(browser, "#false").click()
    assert one(browser, "#false").get_attribute("aria-pressed") == "true"
    press(browser, Keys.LEFT)
    assert one(browser, "#real").get_attribute("aria-pressed") == "true"
    browser.refresh()
    one(browser, "#download").click()
    wait_for(lambda: Path("marks.csv").exists() and Path("marks.csv").stat().st_size)
    rows = list(csv.DictReader(Path("marks.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["input"], row["mark"]) for row in rows] == [
        (FLAWED, "real"),
        (FLAWED, "false"),
        (CLEAN, ""),
    ]


def test_search_and_back(gated, browser):
    browser.get(gated.as_uri())
    for typed, expected in (("shots", []), ("café", [CLEAN]), (" x.p", [CLEAN])):
        one(browser, "#filter").send_keys(Keys.CONTROL + "a")
        one(browser, "#filter").send_keys(typed)
        assert shown(browser) == expected
    browser.get("about:blank"), browser.back()
    wait_for(
        lambda: len(shown(browser)) == (1 if one(browser, "#filter").get_property("value") else 3)
    )


def test_the_legend_is_true_and_a_pass_is_never_hot(gated, browser):
    browser.get(gated.as_uri())
    bar = one(browser, "#legend rect").rect
    labels = browser.find_elements("css selector", "#legend text")[1:]
    places = [
        (label.rect["x"] + label.rect["width"] / 2 - bar["x"]) / bar["width"] for label in labels
    ]
    values = np.array([float(label.text) for label in labels])
    np.testing.assert_allclose(places, np.log(values / 12.5) / np.log(64), atol=0.02)
    red, _, blue, _ = heat_colours(np.array([[49.9, 50, 50.1]]), 50)[0].T
    assert (red > blue).tolist() == [False, False, True]


def test_without_scripts_and_on_a_phone(gated, browser):
    phone = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        browser.get(gated.as_uri())
        assert [one(browser, s).is_displayed() for s in ("h1", ".finding image", "nav")] == [
            True,
            True,
            False,
        ]
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
        browser.refresh()
        assert one(browser, "header").rect["height"] < 160
        assert one(browser, "nav").value_of_css_property("position") == "static"
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 390
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


@pytest.mark.slow
def test_with_a_model_the_reference_is_beside_the_finding(browser, weights):
    save("golden.png", part(0)), save("new.png", part(0, "missing"))
    run(
        "detect",
        "new.png",
        "--reference",
        "golden.png",
        "--fail-above",
        9,
        "--html",
        "p.html",
        code=1,
    )
    browser.get(Path("p.html").resolve().as_uri())
    one(browser, ".finding").click()
    assert one(browser, "#reference").text == "The same place in golden.png"
    beside = np.asarray(
        picture(one(browser, "#reference image").get_dom_attribute("href")).resize((64, 48))
    )
    assert np.abs(beside - part(0).astype(int)).mean() < 5


@pytest.mark.parametrize(
    ("gate", "expected"),
    [
        ("--fail-above 5", "2 images: 0 anomalous, 0 ok, 2 errors"),
        ("--profile typo", "typo: no such file"),
    ],
)
def test_a_gate_that_judged_nothing_still_shows(gate, expected):
    Path("in").mkdir()
    for name in "ab":
        Path(f"in/{name}.png").write_text("version https://git-lfs.github.com/spec/v1")
    run("detect", "in", *gate.split(), "--html", "p.html", code=2)
    page = Path("p.html").read_text("utf-8")
    assert (expected in page, "No gate" in page, "1 image" in page) == (True, False, False)


def test_a_page_of_1000_images_is_small_and_sorts_and_filters(browser):
    noise = np.random.default_rng(0).integers(0, 256, (500, 600, 3), "u1")
    job = Job(Input(save("a.png", noise)), request=Request(Wanted(previews=True, contacts=20)))
    (outcome,) = process(job, SILENT)
    many = [
        replace(outcome, record={**outcome.record, "input": f"{i}.png", "score": 1 + i * 7 % 1000})
        for i in range(1000)
    ]
    worst = sorted((one.record for one in many), key=lambda record: -record["score"])
    found = [contact for record in worst for contact in ranked([record], 20)]
    listed = [contact | {"rank": rank} for rank, contact in enumerate(found, 1)]
    with Path("p.html").open("wb") as file:
        write_page(file, many, Run("embnorm", contacts=listed))
    assert 15e6 < Path("p.html").stat().st_size < 25e6
    browser.get(Path("p.html").resolve().as_uri())
    choose(browser, "view", "images")
    assert (len(shown(browser)), shown(browser)[0]) == (1000, "857.png")
    assert texts(browser, "article:first-child .finding")
    assert "leaves out" in one(browser, "#left-out").text
    browser.execute_script("scrollTo(0, 9000)")
    one(browser, "option[value=name]").click()
    assert browser.execute_script("return scrollY") < 300
    assert shown(browser)[9:11] == ["9.png", "10.png"]
    one(browser, "#filter").send_keys("99.")
    assert shown(browser) == [f"{i}.png" for i in range(99, 1000, 100)]


def test_the_main_path_in_firefox(gated):
    """Debian has no driver for it, so the page drives itself, and turns green if all went well."""
    steps = """<script>
        document.querySelector(".finding").click();
        document.dispatchEvent(new KeyboardEvent("keydown", {key: "r"}));
        const stored = Object.values(localStorage).map(one => JSON.parse(one).mark).join();
        const drawn = document.querySelector("#crop svg").getBoundingClientRect().height > 200;
        if (stored === "real" && drawn && byId("facts").textContent.startsWith("2 of")) {
          document.body.replaceChildren(); document.documentElement.style.background = "#0f0";
        }</script>"""
    Path("p.html").write_text(gated.read_text("utf-8") + steps, "utf-8")
    Path("profile").mkdir()
    command = ["--headless", "--profile", "profile", "--screenshot", Path("shot.png").resolve()]
    page, home = Path("p.html").resolve().as_uri(), {**os.environ, "HOME": str(Path.cwd())}
    subprocess.run([program("firefox-esr"), *command, page], env=home, timeout=120, check=True)
    assert Image.open("shot.png").convert("RGB").getpixel((300, 300)) == (0, 255, 0)
