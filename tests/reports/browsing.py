"""Drive the review page as a person does."""

import csv
import io
import unicodedata
from base64 import b64decode
from pathlib import Path

from PIL import Image
from selenium.webdriver import ActionChains

from tests.helpers import wait_for

FLAWED = 'shots/=SUM(1,2)"<img src=x onerror=alert(1)>.png'
CLEAN = unicodedata.normalize("NFD", "shots/café x.png")


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(n => n.textContent.trim())"
    return browser.execute_script(script, selector)


def shown(browser):
    return texts(browser, "article:not([hidden]) h2")


def one(browser, selector):
    return browser.find_element("css selector", selector)


def press(browser, *keys):
    ActionChains(browser).send_keys(*keys).perform()


def picture(address):
    return Image.open(io.BytesIO(b64decode(address.partition(",")[2])))


def visit(browser, page="p.html"):
    browser.get(Path(page).resolve().as_uri())


def choose(browser, menu, value):
    one(browser, f"#{menu} option[value='{value}']").click()


def saved(browser, button, name):
    """The file that a button downloads."""
    path = Path(name).resolve()
    path.unlink(missing_ok=True)
    one(browser, button).click()
    wait_for(lambda: path.exists() and path.stat().st_size)
    return path


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))


def marks(browser):
    """Those of all findings, in the order of the page."""
    script = "return [...document.querySelectorAll('main .finding')].map(n => n.dataset.mark ?? '')"
    return browser.execute_script(script)


def load(browser, path):
    """Load a marks file, and return what the page says of it."""
    one(browser, "#marks-file").send_keys(str(Path(path).resolve()))
    wait_for(lambda: Path(path).name in one(browser, "#notice").text)
    return one(browser, "#notice").text
