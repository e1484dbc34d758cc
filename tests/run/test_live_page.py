"""The review page of a run that is still going on."""

import shutil
import signal
from pathlib import Path

from embnorm_cli.image.scorer import Alone
from embnorm_cli.reports.record import Outcome, Run
from embnorm_cli.run.detect import process
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Early, Job, Request, Wanted
from embnorm_cli.run.live_page import LivePage
from embnorm_cli.settings import Settings
from embnorm_cli.support.monitor import SILENT
from tests.helpers import run, wait_for
from tests.run.test_live import BAD, GATE, GOOD, OTHER_BAD, live, put


def page_with(name, path="p.html"):
    """The page, once it lists this image. Whenever it is read, it is whole."""

    def look():
        text = Path(path).read_text() if Path(path).is_file() else None
        assert text is None or text.rstrip().endswith("</html>")
        return text and f"<h2>{name}" in text and text

    return wait_for(look)


def has_finding(page, name):
    (article,) = [one for one in page.split("<article") if f"<h2>{name}" in one]
    return 'class="finding"' in article.partition("</article>")[0]


def test_each_reject_reaches_the_page_and_a_failing_write_costs_none():
    put("a.png", BAD), put("b.png", GOOD), put("c.png", OTHER_BAD), put("d.png", BAD)
    with live("--stdin", *GATE, "--html", "site/p.html") as line:
        for name in ("a.png", "b.png", "c.png"):
            line.ask(name)
        page = page_with("c.png", "site/p.html")
        assert "3 images: 2 anomalous, 1 ok" in page
        assert has_finding(page, "a.png")
        assert has_finding(page, "c.png")

        shutil.rmtree("site"), put("site", b"in the way")
        assert line.ask("d.png")["status"] == "anomalous"
        wait_for(lambda: "warning: cannot write site/p.html" in Path("stderr").read_text())
        assert line.ask("b.png")["status"] == "ok"
        Path("site").unlink()
        assert has_finding(page_with("d.png", "site/p.html"), "d.png")

        line.ask("a.png")
        assert line.end(1).count("cannot write") == 1
    assert has_finding(Path("site/p.html").read_text(), "a.png #6")


def test_a_page_in_the_watched_folder_is_no_arrival():
    put("in/a.png", BAD)
    with live("in", "--watch", *GATE, "--html", "in/p.html") as line:
        page_with("in/a.png", "in/p.html")
        put("in/b.png", OTHER_BAD)
        assert has_finding(page_with("in/b.png", "in/p.html"), "in/b.png")
        assert "p.html" not in line.end(130, signal.SIGINT)
        assert line.answers.qsize() == 2


def test_a_pipe_gets_one_page():
    put("a.png", BAD)
    done = run("detect", "--stdin", *GATE, "--html", "/dev/stdout", input="a.png\n" * 3, code=1)
    assert done.stdout.count("<!doctype html>") == 1


def test_a_full_page_keeps_the_latest_reject_and_says_what_it_lacks():
    put("a.png", BAD)
    request = Request(Wanted(previews=True, answers_first=True))
    (early,) = process(Job(Input(Path("a.png")), Alone(Settings(threshold=15)), request), SILENT)
    assert early.preview is None
    page = LivePage(Path("p.html"), Run("embnorm", "--fail-above", 15), 0, SILENT)
    for number in range(1200):
        page.add(Outcome(early.record | {"input": f"{number}.png", "score": 1e6}))
    page.add(Early(early.record | {"input": "lost.png"}, later=lambda: "out of memory."))
    page.add(early)
    text = page_with("a.png")
    listed, unlisted = page.close()
    assert has_finding(text, "a.png")
    assert "this page has no picture of it: out of memory." in text
    assert "leaves out the other 202" in text
    assert (len(listed), unlisted) == (1000, {"anomalous": 202})
