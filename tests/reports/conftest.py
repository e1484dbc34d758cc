"""One browser, and one gated run, for all tests of the review page."""

import os

import pytest

from tests.helpers import program, run, save, spotted, texture
from tests.reports.browsing import CLEAN, FLAWED


@pytest.fixture(scope="session")
def gated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("review")
    image = spotted(0, (300, 420), (60, 80))
    image[230:237, 330:337] = 235
    save(folder / FLAWED, image), save(folder / CLEAN, texture())
    (folder / "shots/empty.png").touch(), (folder / "shots/notes.txt").touch()
    run("detect", "shots", "--fail-above", 50, "--html", "p.html", code=2, cwd=folder)
    return folder / "p.html"


@pytest.fixture(scope="session")
def _chromium(tmp_path_factory):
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


@pytest.fixture
def browser(_chromium, tmp_path):
    """It saves into the test's folder, and forgets its marks afterwards."""
    saving = {"behavior": "allow", "downloadPath": str(tmp_path)}
    _chromium.execute_cdp_cmd("Browser.setDownloadBehavior", saving)
    yield _chromium
    _chromium.execute_script("try { localStorage.clear() } catch {}")
    _chromium.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    _chromium.get("about:blank")


@pytest.fixture(
    params=["mouse", *(pytest.param(one, marks=pytest.mark.slow) for one in ("keyboard", "touch"))]
)
def hand(request, browser):
    """What the page is used with. Touch is on a phone."""
    if request.param == "touch":
        phone = {"width": 390, "height": 760, "deviceScaleFactor": 1, "mobile": True}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
        browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": True})
    yield request.param
    browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": False})
