"""Every report from one run with awkward names, a finding, a clean image and a bad file."""

import csv
import os
import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

from embnorm_cli import detect
from embnorm_cli.jobs.record import Outcome
from embnorm_cli.pictures.thumbnails import thumbnails
from embnorm_cli.presets.preset import IMAGE_GLOW
from embnorm_cli.reports.html import write_html
from tests.helpers import load, program, records, run, save, spotted, texture

FLAWED, CLEAN, BAD = (
    '=SUM(1,2)"<img src=x onerror=alert(1)>.png',
    "::猫|*é*.png",
    "50%\n\x01,\udcff.png",
)
BAD_SHOWN = r"50%\n\x01,\xff.png"


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    save(folder / FLAWED, spotted()), save(folder / CLEAN, texture())
    (folder / BAD).touch()
    reports = "--csv i.csv --regions-csv r.csv --junit j.xml --html p.html --github"
    env = {"GITHUB_STEP_SUMMARY": "summary.md", "GITHUB_WORKSPACE": str(folder)}
    done = run(
        "detect",
        CLEAN,
        FLAWED,
        BAD,
        "--fail-above",
        "8",
        *reports.split(),
        code=2,
        cwd=folder,
        env=env,
    )
    return folder, done.stdout


def rows(path):
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_csv_keeps_names_as_text(reported):
    images, regions = rows(reported[0] / "i.csv"), rows(reported[0] / "r.csv")
    assert [(row["input"], row["status"]) for row in images] == [
        (CLEAN, "ok"), (f"'{FLAWED}", "anomalous"), (BAD_SHOWN, "error"),
    ]  # fmt: skip
    assert len(regions) == int(images[1]["regions"])
    assert [regions[0][key] for key in ("score", "row", "col")] == [
        images[1][key] for key in ("score", "row", "col")
    ]


def test_junit_has_a_case_an_image(reported):
    suite = ElementTree.parse(reported[0] / "j.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["3", "1", "1"]
    assert [(case.get("name"), case[0].tag) for case in suite] == [
        (CLEAN, "system-out"), (FLAWED, "failure"), (BAD_SHOWN, "error"),
    ]  # fmt: skip


def test_github_gets_escaped_annotations_and_a_summary(reported):
    bad, flawed = [line for line in reported[1].splitlines() if line.startswith("::")]
    assert bad.startswith(r"::error file=50%25%0A\x01%2C\xff.png,title=embnorm not processed::")
    assert flawed.startswith("::error file==SUM(1%2C2)")
    table = [
        line
        for line in (reported[0] / "summary.md").read_text().splitlines()
        if line.startswith("|")
    ]
    assert [line.count("|") for line in table] == [4] * 5
    assert not re.search("[<*]", "".join(table))


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    flags = [
        "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
        "--disable-background-networking", "--disable-component-update",
        "--disable-dev-shm-usage", "--window-size=1400,900",
    ]  # fmt: skip
    profile = f"--user-data-dir={tmp_path_factory.mktemp('chromium')}"
    for flag in (*flags, profile, *(["--no-sandbox"] if os.getuid() == 0 else [])):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
        yield driver


def shown_names(browser):
    script = (
        "return [...document.querySelectorAll('article:not([hidden]) h2')].map(h => h.textContent)"
    )
    return browser.execute_script(script)


def test_the_page_is_self_contained_and_keeps_names_as_text(reported, browser):
    browser.get((reported[0] / "p.html").as_uri())
    assert shown_names(browser) == [BAD_SHOWN, FLAWED, CLEAN]
    images = browser.find_elements("tag name", "img")
    assert [image.get_attribute("src")[:5] for image in images] == ["data:"] * 4
    assert [image.get_property("naturalWidth") for image in images] == [72] * 4
    assert browser.get_log("browser") == []
    brightest = """
        const canvas = new OffscreenCanvas(72, 56).getContext('2d');
        canvas.drawImage(arguments[0], 0, 0);
        return Math.max(...canvas.getImageData(0, 0, 72, 56).data.filter((_, i) => i % 4 == 0));
    """
    flawed, clean = (browser.execute_script(brightest, image) for image in images[1::2])
    assert flawed > 200 > 160 > clean


def test_a_page_of_1000_images_sorts_and_filters(browser):
    (record,) = records("detect", save("a.png", spotted()), "--outputs", "none")
    outcome = Outcome(
        record, thumbnails=thumbnails(load("a.png")[1], detect(spotted()).heatmap, IMAGE_GLOW)
    )
    many = [
        replace(outcome, record={**record, "input": f"{i}.png", "score": 1 + i * 7 % 1000})
        for i in range(1000)
    ]
    with Path("p.html").open("wb") as file:
        write_html(file, many)
    browser.get(Path("p.html").resolve().as_uri())
    assert (len(shown_names(browser)), shown_names(browser)[0]) == (1000, "857.png")
    browser.find_element("css selector", "option[value=name]").click()
    assert shown_names(browser)[9:11] == ["9.png", "10.png"]
    browser.find_element("id", "filter").send_keys("99.")
    assert shown_names(browser) == [f"{i}.png" for i in range(99, 1000, 100)]
    browser.find_element("xpath", "//option[.='error']").click()
    assert browser.find_element("id", "count").text == "0 shown"
    assert not any(card.is_displayed() for card in browser.find_elements("tag name", "article")[:3])
