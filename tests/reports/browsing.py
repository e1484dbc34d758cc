"""Drive the review page as a person does."""

import csv
import io
import time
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


def use(browser, hand, selector, times=1):
    """Press a button. More `times` make a double click, a double tap or a held Enter."""
    script = """const node = document.querySelector(arguments[0]);
        node.scrollIntoView({block: "nearest"}); node.focus();
        const {x, y, width, height} = node.getBoundingClientRect();
        return {x: x + width / 2, y: y + height / 2}"""
    drawn = "requestAnimationFrame(() => setTimeout(arguments[0]))"
    browser.execute_async_script(drawn)
    point, start = browser.execute_script(script, selector), time.time()
    for n in range(times):
        # Its own times keep a double press one on a busy machine.
        def send(device, kind, at=start + n / 20, **more):
            event = {"type": kind, "timestamp": at, **more}
            browser.execute_cdp_cmd(f"Input.dispatch{device}Event", event)

        if hand == "mouse":
            for kind in ("mousePressed", "mouseReleased"):
                send("Mouse", kind, button="left", clickCount=n + 1, **point)
        elif hand == "touch":
            send("Touch", "touchStart", touchPoints=[point])
            send("Touch", "touchEnd", touchPoints=[])
        else:
            send(
                "Key", "keyDown", key="Enter", text="\r", windowsVirtualKeyCode=13, autoRepeat=n > 0
            )
    browser.execute_async_script(drawn)


def in_sight(browser, words):
    """Whether these words are on the screen, with nothing over them."""
    script = """return [...document.querySelectorAll("body :not(script)")].some(node => {
        const {x, y, width, height} = node.getBoundingClientRect();
        return !node.children.length && node.textContent.includes(arguments[0])
            && document.elementFromPoint(x + width / 2, y + height / 2) === node;
    })"""
    return browser.execute_script(script, words)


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
    return one(browser, "#notice span").text
