"""What the review page shows, and how it is looked through."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from selenium.webdriver import Keys

from embnorm_cli.reports.previews import Spot, preview
from embnorm_cli.reports.record import Outcome, Run, failure, new_record, unprocessed
from embnorm_cli.reports.review.findings import within_budget
from embnorm_cli.reports.review.page import write_page
from embnorm_cli.reports.tables import ranked
from embnorm_cli.reports.wording import tally
from embnorm_cli.scene import Scene
from tests.helpers import part, run, save, wait_for
from tests.reports.browsing import CLEAN, FLAWED, choose, one, picture, press, shown, texts, visit


def test_filters_and_a_search_without_a_match(gated, browser):
    visit(browser, gated)
    one(browser, ".finding").click()
    press(browser, "r", Keys.ESCAPE)
    choose(browser, "status", "anomalous error")
    assert shown(browser) == ["shots/empty.png", FLAWED]
    choose(browser, "status", "")
    for option, expected in (("2", "1 image, 1 finding"), ("3", "0 images, 0 findings")):
        one(browser, f"#marked option:nth-child({option})").click()
        assert one(browser, "#count").text == expected
    one(browser, "#marked option:last-child").click()
    assert [row[:2] for row in open_rows(browser)] == ["23"]
    one(browser, "#filter").send_keys("zebra")
    assert "Nothing matches “zebra”" in one(browser, "#nothing").text
    one(browser, "#show-all").click()
    assert len(shown(browser)) == 3


def open_rows(browser):
    found = browser.find_elements("css selector", "main .finding:not([hidden])")
    return [node.get_dom_attribute("data-row") for node in found]


def test_a_hot_spot_of_a_pass_is_no_finding_and_a_dot_has_its_own_size(gated, browser):
    visit(browser, gated)
    assert one(browser, "#count").text == "3 images, 2 findings"
    one(browser, "[data-status=ok] .finding").click()
    assert (one(browser, "#viewed").text, one(browser, "#verdict").text) == (CLEAN, "ok")
    assert "passed" in one(browser, "#facts").text
    one(browser, "#close").click()
    choose(browser, "view", "sheet")
    sizes = texts(browser, "#sheet .finding:not([hidden]) span:nth-of-type(2)")
    assert len(sizes) == 2
    for size in sizes:  # The dots are 7 pixels wide.
        assert 6 <= float(size.split()[0]) <= 9


def test_zoom_and_a_phone(gated, browser):
    phone = {"width": 390, "height": 660, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    visit(browser, gated)
    rights = """return [...document.querySelectorAll(arguments[0])]
        .map(node => node.getBoundingClientRect().right)"""
    assert max(browser.execute_script(rights, "nav > *, nav button")) <= 390
    one(browser, ".finding").click()
    assert max(browser.execute_script(rights, "dialog button")) <= 390
    crop = one(browser, "#crop svg")
    assert crop.rect["height"] > 250
    width = int(crop.get_dom_attribute("viewBox").split()[2])
    for key, factor in (("1", 1), ("+", 2), ("+", 4), ("-", 2)):
        press(browser, key)
        assert crop.rect["width"] == factor * width
    assert "200%" in one(browser, "#crop figcaption").text
    browser.back()
    wait_for(lambda: not one(browser, "dialog").is_displayed())
    assert browser.current_url == gated.as_uri()


def test_an_interrupted_run_has_no_errors(browser):
    outcomes = [unprocessed(failure(f"{number}.png", KeyboardInterrupt())) for number in range(3)]
    assert tally([one.record for one in outcomes]) == "3 images: 0 scored, 3 not processed"
    with Path("p.html").open("wb") as file:
        write_page(file, outcomes, Run("embnorm"))
    visit(browser)
    assert one(browser, "h1").text == "3 images: 0 scored, 0 errors, 3 not processed"
    assert "interrupted" in one(browser, "#stopped").text
    assert texts(browser, ".badge") == ["not processed"] * 3


def test_pictures_go_by_the_rank_however_many_an_image_has():
    scene = Scene(np.zeros((20, 20, 1), "u1"), np.ones((20, 20), bool))
    spots = [Spot(n // 20, n % 20, 200 - n, [], "") for n in range(150)]
    made = preview(scene, np.ones((20, 20), "f4"), 1, spots, None, fine=False)
    assert len(made.snippets) == 150
    heavy = made.snippets[0]._replace(layers=made.small._replace(image=bytes(60_000)))
    contacts = [{"row": spot.row, "col": spot.col, "score": spot.score} for spot in spots]
    outcomes = [
        Outcome(
            new_record(name, "", "ok", crs=None, score=200, contacts=contacts),
            preview=replace(made, snippets=[heavy] * 150),
        )
        for name in "ab"
    ]
    # As marks may rank them: all of the second image, and then the first from its weakest up.
    order = ranked([outcomes[1].record], 150) + ranked([outcomes[0].record], 150)[::-1]
    listed = [contact | {"rank": rank} for rank, contact in enumerate(order, 1)]
    first, second = (one.preview.snippets for one in within_budget(outcomes, listed, pages=1))
    assert all(second)
    assert (bool(first[0]), bool(first[-1])) == (False, True)


@pytest.mark.slow
def test_the_reference_is_the_original_or_the_page_says_that_it_is_not(browser, weights):
    def large(flaw):
        """With a pattern that is too fine for the model's small copy."""
        pixels = np.asarray(Image.fromarray(part(0, flaw)).resize((896, 672)), int)
        pattern = 24 * (np.arange(896)[:, None] % 2) - 12
        return np.clip(pixels + pattern.reshape(896, *[1] * (pixels.ndim - 2)), 0, 255).astype("u1")

    def reference():
        run("detect", "new.png", "--profile", "m.embnorm", *gate, "--html", "p.html", code=1)
        visit(browser)
        one(browser, ".finding").click()
        address = one(browser, "#reference image").get_dom_attribute("href")
        pixels = np.asarray(picture(address).convert("L"), int)
        return one(browser, "#reference figcaption").text, np.abs(np.diff(pixels)).mean()

    gate = ("--fail-above", 9, "--resume")
    save("parts/good/golden.png", large(None)), save("new.png", large("missing"))
    run("fit", "parts/good", "-o", "m.embnorm")
    words, detail = reference()
    assert (words, detail > 15) == ("The same place in golden.png", True)
    save("parts/good/golden.png", large("missing"))  # The name alone is not enough.
    words, detail = reference()
    assert ("only the model's small copy" in words, detail < 15) == (True, True)
